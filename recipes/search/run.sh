#!/usr/bin/env bash
# Learn the edges of a multi-band topology on FSDD, and test them on speakers that the search never saw.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting STEPS 3
setting UTTERANCES 1000

data=$EXP/data
prepare fsdd
dbnasr data combine "$data"/fsdd/{train,test} -o "$data/all"
dbnasr data split "$data/all" -o "$data/split" --hold-out 33%
dbnasr data subset "$data/split/train" -o "$data/search" --count "$UTTERANCES"
dbnasr feat-extract "$RECIPE/../../configs/features/multiband-paper.yaml" "$data/search"
dbnasr search "$RECIPE/start.yaml" "$data/search" -o "$EXP/learnt.yaml" --folds 2 --by utterance --steps "$STEPS" \
    --set "training.iterations=${ITERATIONS:-8}" ${JOBS:+--jobs "$JOBS"} --format markdown >"$EXP/tried.md"
compare
{ printf '\n## The learnt topology\n\n' && sed 's/^/    /' "$EXP/learnt.yaml"; } >>"$EXP/RESULTS.md"
finish
