#!/usr/bin/env bash
# Learn the edges of a multi-band topology on Speech Commands, and test them on speakers that the search never saw.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting STEPS 3
setting UTTERANCES 2000

data=$EXP/data corpus=commands by=speaker
if fsdd_stands_in; then
    corpus=fsdd by=utterance
    depart "The search tests by utterance, since so few speakers could show no gain."
fi
prepare "$corpus"
dbnasr data combine "$data/$corpus"/t*/ -o "$data/all"
dbnasr data split "$data/all" -o "$data/split" --hold-out 40%
dbnasr data subset "$data/split/train" -o "$data/search" --count "$UTTERANCES"
dbnasr feat-extract "$RECIPE/front-end.yaml" "$data/search"
dbnasr search "$RECIPE/start.yaml" "$data/search" -o "$EXP/learnt.yaml" --folds 2 --by "$by" --steps "$STEPS" \
    ${ITERATIONS:+--set "training.iterations=$ITERATIONS"} ${RUNS:+--runs "$RUNS"} ${JOBS:+--jobs "$JOBS"} \
    --format markdown >"$EXP/tried.md"
compare
{ printf '\n## The learnt topology\n\n' && sed '/^# Chosen on/d; s/^/    /' "$EXP/learnt.yaml"; } >>"$EXP/RESULTS.md"
finish
