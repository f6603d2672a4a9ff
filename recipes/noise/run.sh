#!/usr/bin/env bash
# What each remedy for noise is worth: a better silence, VTS, adaptation, training in noise, and bands that can be lost.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

data=$EXP/data corpus=commands
if fsdd_stands_in; then corpus=fsdd; fi
prepare "$corpus"
noises
dbnasr data combine "$data/$corpus"/t*/ -o "$data/all"
dbnasr data split "$data/all" -o "$data/tested" --hold-out 20%
dbnasr data split "$data/tested/train" -o "$data/tuned" --hold-out 12.5%
export TRAIN=$data/tuned/train
if [[ $corpus == commands ]]; then # Half of all its speakers are trained on, as in a fold of the papers' recipes.
    dbnasr data split "$TRAIN" -o "$data/trained" --hold-out 28%
    TRAIN=$data/trained/train
fi
compare
finish
