#!/usr/bin/env bash
# A layer of wav2vec 2.0 as a stream, against MFCCs and beside them. It needs the extra `neural`.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

sets commands fsdd librispeech
data=$EXP/data

[[ $SETS != *commands* ]] || halves commands
if [[ $SETS == *librispeech* ]]; then
    librispeech
    for part in train:100 dev:20 test:60; do
        dbnasr data subset "$data/librispeech/${part%:*}" -o "$data/librispeech-small/${part%:*}" --count "${part#*:}"
    done
fi

compare
finish
