#!/usr/bin/env bash
# What the papers left undone, each against a plain HMM of equal size, on AN4.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

configs=$RECIPE/../../configs data=$EXP/data first=$EXP/first-pass lexicon=$EXP/data/an4/lexicon.txt
train=$data/rest/train dev=$data/rest/test test=$data/test

features() { dbnasr feat-extract "$configs/features/open-questions.yaml" --set streams.phone_rate= "$@"; }

fit() {
    dbnasr --quiet train-em "$configs/models/open-questions/$1.yaml" "$train" --lexicon "$lexicon" \
        -o "$first/$1.model" ${ITERATIONS:+--iterations "$ITERATIONS"}
}

# The official test set resolves only about two points, so some training speakers join it.
prepare an4
dbnasr data split "$data/an4/train" -o "$data/more" --hold-out 30%
dbnasr data split "$data/more/train" -o "$data/rest" --hold-out 15%
dbnasr data combine "$data/an4/test" "$data/more/test" -o "$test"
dbnasr train-lm "$train" --lexicon "$lexicon" -o "$first/bigram.arpa"
features "$train"

# The phone rate is counted in an alignment: of the transcripts in training, and elsewhere of a first pass's words.
fit plain-hmm
dbnasr align "$first/plain-hmm.model" "$train" -o "$train/aligned"
for part in "$dev" "$test"; do
    rm -rf "$first/heard" # A stopped run leaves it, with a `text` that dbnasr would not replace.
    dbnasr data subset "$part" -o "$first/heard"
    features "$first/heard"
    dbnasr decode "$first/plain-hmm.model" "$first/heard" --lm "$first/bigram.arpa" -o "$first/heard.txt"
    cp "$first/heard.txt" "$first/heard/text"
    dbnasr align "$first/plain-hmm.model" "$first/heard" -o "$part/aligned"
    rm -r "$first/heard"
done

compare
# shellcheck source=recipes/open-questions/voicing.sh
source "$RECIPE/voicing.sh"
finish
