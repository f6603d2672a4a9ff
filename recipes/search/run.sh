#!/usr/bin/env bash
# Learn the edges of a multi-band topology on FSDD, and test them on speakers that the search never saw.
# shellcheck source=recipes/common.sh
source "$(dirname -- "$0")/../common.sh"
setting ITERATIONS 8
setting STEPS 3
setting UTTERANCES 1000

data=$EXP/data learnt=$EXP/learnt.yaml

corpus() {
    dbnasr data combine "$data"/fsdd/{train,test} -o "$data/all"
    dbnasr data split "$data/all" -o "$data/split" --hold-out 2
    dbnasr data subset "$data/split/train" -o "$data/search" --count "$UTTERANCES"
    features multiband-paper "$data/search" "$data"/split/{train,test}
}

# system NAME TOPOLOGY [TRAIN-EM FLAG]...
system() {
    dbnasr train-em "$2" "$data/split/train" -o "$EXP/models/$1.model" --iterations "$ITERATIONS" "${@:3}"
    dbnasr decode "$EXP/models/$1.model" "$data/split/test" -o "$(hyp "$1" unseen test)"
}

speakers() { cut -d ' ' -f 2 "$1/utt2spk" | sort -u | paste -s -d ' ' - | sed 's/ /, /g'; }

prepare fsdd
batch corpus
dbnasr search "$RECIPE/start.yaml" "$data/search" -o "$learnt" --folds 2 --steps "$STEPS" --by utterance \
    --set "training.iterations=$ITERATIONS" --jobs "$JOBS" --format markdown >"$EXP/.run/tried"
spawn batch system start "$RECIPE/start.yaml"
spawn batch system larger-start "$RECIPE/start.yaml" --set=variables.x_{low,high}.mixtures=3
spawn batch system learnt "$learnt"
spawn batch system paper "$MODELS/multiband/coupled-2-bands.yaml"

describe <<END
# Learnt structure

\`dbnasr search\` starts from two bands on unconnected chains, and a log energy with no edge. It may add or remove any
legal edge, for at most $STEPS steps. It scores by WER in two folds of $UTTERANCES FSDD digits by
$(speakers "$data/split/train"). It chose:

\`\`\`yaml
$(cat "$learnt")
\`\`\`

## On speakers that the search never saw

The \`start\`, the \`learnt\` topology and the multi-band \`paper\`'s two coupled chains are trained on all the speech of
those speakers, and tested on $(speakers "$data/split/test"). An edge adds parameters, so \`larger-start\` spends
more of them on 3 Gaussians a band instead. FSDD has too few speakers for a test over speakers, so all tests here are by
utterance.
END
layout=(--by utterance --systems "start,larger-start,learnt,paper"
    --claim "The search improves on its start." learnt better start
    --claim "Its edges do more than more Gaussians would." learnt better larger-start
    --claim "The learnt graph beats the paper's." learnt better paper)
table "${layout[@]}"
describe <<END
## All that the search tried

$(cat "$EXP/.run/tried")
END
finish "${layout[@]}"
