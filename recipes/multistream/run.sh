#!/usr/bin/env bash
# Several feature streams, alone, voted and in one model, on connected digits in noise.
# shellcheck disable=SC2153

# shellcheck source=recipes/digits.sh
source "$(dirname -- "$0")/../digits.sh"
setting ITERATIONS 4
setting FOLDS 3
if [[ $corpus == fsdd ]]; then setting STATES 12; else setting STATES 16; fi

snrs=(20 15 10 5 0 -5) sets=(noise)

# prepare_fold SPLIT FOLD: the data to train and tune on and, under FOLD/tests/CONDITION/PART, to test on.
prepare_fold() {
    local snr test name
    strings "$1/train" "$2/train"
    hold_out "$2"
    dbnasr data subset "$2/tuning/test" -o "$2/tuning/strings" --count 300
    if [[ $corpus == aurora2 ]]; then
        for test in "$1"/test?/*; do
            name=${test#"$1/"} snr=${test##*_snr}
            case $name in
            */clean?) copy "$test" "$2/tests/${name%/*}_clean/${name#*/}" ;;
            *) copy "$test" "$2/tests/${name%/*}_${snr}dB/${name#*/}" ;;
            esac
        done
    else
        name=${2##*/}
        strings "$1/test" "$2/tests/clean/$name"
        for snr in "${snrs[@]}"; do
            dbnasr add-noise "$2/tests/clean/$name" -o "$2/tests/noise_${snr}dB/$name" --noise "$NOISE" --snr "$snr"
        done
    fi
    features multistream-paper "$2"/{train,tuning/train,tuning/strings} "$2"/tests/*/*
}

# system NAME TOPOLOGY [STATES]
system() {
    local fold test place
    for fold in "${folds[@]}"; do
        train_and_tune "$1" "$2" "$fold" ${3:+--set "variables.state.states=$3"}
        for test in "$fold"/tests/*/*; do
            place=${test#"$fold/tests/"}
            dbnasr decode "$model" "$test" -o "$(hyp "$1" "${place%/*}" "${place#*/}")" \
                --grammar loop --tuned "$penalty"
        done
    done
}

# vote NAME STREAM...: the first stream wins ties.
vote() {
    local fold test place output stream inputs stale
    for fold in "${folds[@]}"; do
        for test in "$fold"/tests/*/*; do
            place=${test#"$fold/tests/"} inputs=() stale=''
            output=$(hyp "$1" "${place%/*}" "${place#*/}")
            for stream in "${@:2}"; do
                inputs+=("$EXP/hyp/single-$stream/$place.txt")
                [[ $output.json -nt $EXP/hyp/single-$stream/$place.txt ]] || stale=yes
            done
            [[ -z $stale && -f $output ]] || dbnasr rover "${inputs[@]}" -o "$output"
        done
    done
}

prepare_digits
folds=()
if [[ $corpus == fsdd ]]; then
    dbnasr data combine "$source"/{train,test} -o "$source/all"
    dbnasr data split "$source/all" -o "$source/$FOLDS-folds" --folds "$FOLDS"
    for split in "$source/$FOLDS-folds"/*; do
        folds+=("$source/work/${split##*/}")
        spawn prepare_fold "$split" "$source/work/${split##*/}"
    done
else
    folds=("$source/work/all")
    prepare_fold "$source" "$source/work/all"
fi
await
if [[ $corpus == aurora2 ]]; then sets=("$source"/test?) && sets=("${sets[@]##*/}"); fi

for name in sync-{all,no-jrasta,mfcc-plp-jrasta,mfcc-plp-rasta} single-{plp,mfcc,rasta,jrasta,wide}; do
    spawn batch system "$name" "multistream/$name" "$STATES"
done
spawn batch system equal-size baseline/plp-11 "$STATES"
spawn batch system pair-async multistream/async-pair
spawn batch system pair-sync multistream/sync-pair
spawn batch system pair-jrasta multistream/single-jrasta 8
spawn batch system pair-wide multistream/single-wide 8
await
spawn batch vote rover-all plp mfcc rasta wide jrasta
spawn batch vote rover-mfcc-plp-jrasta plp mfcc jrasta

speech="the corpus \`$corpus\`, with its own split."
[[ $corpus != fsdd ]] || speech="FSDD's digits, joined into strings of 1 to 7 with and without pauses.
It is tested in $FOLDS folds by speaker, pooled, so no test speaker is heard in training. Its shortest recordings have 12
frames, too few for the paper's 16 states a word, which this recipe therefore overrides."
[[ $corpus != aurora2 ]] || noise_origin="the corpus's own, with a table for each test set"
describe <<END
# Several streams in noise

The speech is $speech

Whole words of $STATES states and 4 Gaussians a stream are trained on clean speech, with a cap of $ITERATIONS EM
iterations at each mixture size. Each system's word penalty is chosen, in each fold, on clean speech of held-out
training speakers. The noise is $noise_origin.

\`single\` is one stream, \`rover\` a vote among single streams, and \`sync\` several streams under one chain.
\`equal-size\` is PLP with 11 Gaussians, the size of three streams. The \`pair\` systems have 8 states, as in the paper:
J-RASTA and wide-band MFCC on coupled chains, under one chain, and each alone. The published figures are word accuracies
on Aurora 2 over 0-20 dB, for sets A / B / C; on other speech they are context, and no target. The paper's two ROVER
means for set B take in clean speech, and are recomputed without it.
END
systems=$(printf %s, single-{plp,mfcc,rasta,jrasta,wide} equal-size {rover,sync}-{all,mfcc-plp-jrasta} \
    sync-{no-jrasta,mfcc-plp-rasta} pair-{jrasta,wide,sync,async})
rows=(--accuracy --published "$RECIPE/published.tsv" --systems "$systems") all_columns='' all_layouts=()
for set in "${sets[@]}"; do
    clean=clean mean='0-20 dB'
    [[ $corpus != aurora2 ]] || clean=${set}_clean mean="$set $mean"
    columns=$clean$(printf ",${set}_%sdB" "${snrs[@]}")
    layout=(
        --mean "$mean=$(printf "${set}_%sdB," 20 15 10 5 0)"
        --claim "Over 0-20 dB, the paper finds PLP the best single stream."
        "single-plp/$mean" better "single-*/$mean"
        --claim "It finds voting worse than PLP alone." "rover-*/$mean" worse "single-plp/$mean"
        --claim "It finds each synchronous model better than PLP alone." "sync-*/$mean" better "single-plp/$mean"
        --claim "It finds MFCC, PLP and J-RASTA together better than each single stream."
        "sync-mfcc-plp-jrasta/$mean" better "single-*/$mean"
        --claim "It finds one model better than a vote among the same streams."
        "sync-*/$mean" better "rover-*/$mean"
        --claim "It finds the asynchronous pair worse than wide-band MFCC alone, at 5 and 10 dB; here over 0-20 dB."
        "pair-async/$mean" worse "pair-wide/$mean"
        --claim "Beyond the paper: MFCC, PLP and J-RASTA together beat a baseline of equal size."
        "sync-mfcc-plp-jrasta/$mean" better "equal-size/$mean"
        --claim "Beyond the paper: asynchrony helps, against the same two streams under one chain."
        pair-async better pair-sync
    )
    table "${rows[@]}" --conditions "$columns" "${layout[@]}"
    all_columns+=$columns, all_layouts+=("${layout[@]}")
done
finish "${rows[@]}" --conditions "$all_columns" "${all_layouts[@]}"
