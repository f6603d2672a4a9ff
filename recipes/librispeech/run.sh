#!/usr/bin/env bash
# Do the papers' ideas survive in a real recogniser? Tied triphones on five hours of LibriSpeech.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
for variable in LEXICON LM; do setting "$variable"; done

data=$EXP/data/librispeech novels=${CORPORA:-$(dirname "$EXP")/corpora}/novels
NOVELS=https://github.com/computationalstylistics/100_english_novels/archive/143e601875d70e195f2cc5ebd8b034609271194d.tar.gz

# The novels' text, less the one from which LibriSpeech's test speakers read.
text() { find -L "$novels" -name '*.txt' ! -name 'Hardy_Madding*' -print0 | sort -z | xargs -0 cat; }

public librispeech LibriSpeech librispeech --part train-clean-5 --part dev-clean
[[ $(($(wc -l <"$data/train/text"))) == 1519 ]] || depart "\`train-clean-5\` is not the usual set of recordings here."
LEXICON=${LEXICON:-$data/lexicon.txt}
[[ -f $LEXICON ]] || die "$LEXICON: no such file. Give LEXICON=FILE, or put CMUdict in CORPORA/cmudict."

if [[ -z $LM && ! -d $novels ]]; then
    [[ -z ${CORPORA:-} ]] || die "There is no CORPORA/novels. Put English text there as .txt files, or give LM=FILE."
    mkdir -p "$novels.partial"
    curl --fail --location "$NOVELS" | tar -xz -C "$novels.partial" --strip-components 2 --wildcards '*/corpus/*'
    mv "$novels.partial" "$novels"
fi
if [[ -z $LM ]]; then
    # The vocabulary: the lexicon's words that the training transcripts have, or the novels have twice.
    text >"$data/novels.txt"
    cat "$data"/{novels.txt,train/text,train/text} | LC_ALL=C tr '[:lower:]' '[:upper:]' | LC_ALL=C tr -cs "A-Z'" '\n' |
        awk 'NR == FNR { seen[$1]++; next } seen[$1] > 1' - "$LEXICON" >"$data/vocabulary.txt"
    LEXICON=$data/vocabulary.txt LM=$data/trigram.arpa
    dbnasr train-lm "$data/novels.txt" --prose --order 3 --vocabulary "$LEXICON" --prune 8.2e-8 -o "$LM"
fi

compare
finish
