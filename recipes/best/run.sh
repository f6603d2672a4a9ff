#!/usr/bin/env bash
# The recommended configs on new speakers of FSDD and AN4, and what each ingredient adds.
# shellcheck source=recipes/common.sh
source "$(dirname -- "$0")/../common.sh"

fsdd=$EXP/data/fsdd an4=$EXP/data/an4 models=$EXP/models
words=$MODELS/recommended-words.yaml phones=$MODELS/recommended-phones.yaml
development='george nicolas yweweler' # the FSDD speakers on whom the settings were chosen

# digits SPEAKER: train every system on the other speakers, and decode this one.
digits() {
    local data=$fsdd/folds/$1 condition=fsdd-fresh system
    [[ " $development " != *" $1 "* ]] || condition='fsdd-development'
    features recommended "$data"/{train,test}
    dbnasr train-em "$MODELS/baseline/words.yaml" "$data/train" -o "$models/baseline/$1.model"
    dbnasr train-em "$words" "$data/train" -o "$models/balanced/$1.model" --set decoding.balance=true
    dbnasr train-em "$words" "$data/train" -o "$models/recommended/$1.model"
    dbnasr train-em "$words" "$data/train" -o "$models/fmllr/$1.model" --set training.adapt=false
    for system in baseline fmllr recommended balanced; do
        dbnasr decode "$models/$system/$1.model" "$data/test" -o "$(hyp $system $condition "$1")"
    done
    dbnasr decode "$models/recommended/$1.model" "$data/test" -o "$(hyp unadapted $condition "$1")" --no-adapt
}

an4_weights() {
    hold_out "$an4"
    features recommended "$an4"/tuning/{train,test}
    tune_bigram "$phones" "$an4"
}

# an4_model SYSTEM TOPOLOGY [FLAG]...
an4_model() { dbnasr train-em "$2" "$an4/train" --lexicon "$an4/lexicon.txt" -o "$models/$1/an4.model" "${@:3}"; }

# an4_decode SYSTEM MODEL [FLAG]...
an4_decode() {
    dbnasr decode "$models/$2/an4.model" "$an4/test" -o "$(hyp "$1" an4 test)" \
        --lm "$an4/bigram.arpa" --tuned "$an4/weights.yaml" "${@:3}"
}

prepare fsdd
prepare an4
features recommended "$an4"/{train,test}
spawn batch an4_weights
spawn an4_model recommended "$phones"
spawn an4_model fmllr "$phones" --set training.adapt=false
spawn an4_model baseline "$MODELS/baseline/phones.yaml"
for fold in "$fsdd"/folds/*; do spawn batch digits "${fold##*/}"; done
await
for system in baseline fmllr recommended; do spawn an4_decode $system $system; done
spawn an4_decode unadapted recommended --no-adapt

describe <<END
# The best system

All systems have the front end \`recommended\`, and are tested on speakers that training never heard. No transcript of
a test speaker is used.

| system | what it is |
|---|---|
| \`baseline\` | The topologies \`words\` and \`phones\` |
| \`unadapted\` | \`recommended-words\` and \`recommended-phones\`, decoded with \`--no-adapt\` |
| \`fmllr\` | The same with fMLLR for each speaker |
| \`recommended\` | That and speaker-adaptive training: the files as they stand |
| \`balanced\` | The same with \`decoding.balance: true\`, for isolated words |

## FSDD, each speaker held out in turn

The aim is 5.0%. The settings were chosen on the speakers of \`fsdd-development\` ($development), so
\`fsdd-fresh\`, the others, is the cleaner test. \`fsdd\` pools them. A speaker's 500 words are adapted to together.

Balancing assumes that a speaker says all the words about equally often, which FSDD's speakers do by construction. So
\`balanced\` is its best case, and nearly all of its gain is on the development speakers.
END
table --systems baseline,unadapted,fmllr,recommended,balanced --conditions fsdd-development,fsdd-fresh \
    --mean fsdd=fsdd-development,fsdd-fresh \
    --compare fmllr unadapted --compare recommended fmllr --compare balanced recommended

describe <<END
## AN4, with a bigram

The aim is 6.5%. All systems take the weights ($(weights "$an4/weights.yaml")) that were chosen for
\`recommended\` on a fifth of the training speakers, with a model and a bigram trained on the others. Balancing does not
apply to sentences.
END
table --systems baseline,unadapted,fmllr,recommended --conditions an4 --compare fmllr unadapted \
    --compare recommended fmllr
finish --systems baseline,unadapted,fmllr,recommended,balanced --conditions fsdd-development,fsdd-fresh,an4 \
    --mean fsdd=fsdd-development,fsdd-fresh
