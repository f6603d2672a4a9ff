#!/usr/bin/env bash
# One system of each family, on generated speech. It needs no corpus.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting UTTERANCES 1000

dbnasr prepare synthetic "$EXP/data/synthetic" --train "$UTTERANCES" --test "$((UTTERANCES * 3 / 10))"
compare
finish
