# shellcheck shell=bash
# For recipes of your own that run each step themselves. docs/recipes.md lists the functions. The bundled recipes
# leave the steps to `dbnasr compare`, and source compare.sh.

set -euo pipefail

RECIPE=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
NAME=${RECIPE##*/}
# shellcheck disable=SC2034
MODELS=${RECIPE%/*/*}/configs/models
FRONT_ENDS=${RECIPE%/*/*}/configs/features
EXP=${EXP:-exp/$NAME}
[[ $EXP != -* ]] || EXP=./$EXP
JOBS=${JOBS:-$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)}

say() { printf '%s\n' "$*" >&2; }
die() { say "Error: $*" && exit 1; }

type -P dbnasr >/dev/null || die "dbnasr is not on PATH. Activate the environment that it is installed in."
[[ $JOBS =~ ^[1-9][0-9]*$ ]] || die "JOBS is '$JOBS'. Give the number of cores to use."
[[ -z ${CORPORA:-} || -d $CORPORA ]] || die "CORPORA is '$CORPORA', which is no folder. Leave it out to download."

# Settings

changed=''  # the variables that differ from their defaults, as they would be typed
standard=yes # whether this is the run that the recipe's own RESULTS.md describes

# setting VARIABLE DEFAULT: take a variable from the environment, or else the default.
setting() {
    [[ -n ${!1:-} ]] || printf -v "$1" %s "$2"
    [[ ${!1} == "$2" ]] || { changed+=" $1=$(printf %q "${!1}")" && standard=''; }
}

setting AUDIO_FLAGS ''

# Commands

threads=$JOBS quiet='' running='' listing=''

# The program, with this job's share of the cores, and the user's flags for reading audio.
# shellcheck disable=SC2086
dbnasr() {
    case "$1 ${2:-}" in
    feat-extract\ *) set -- "$@" --jobs "$threads" $AUDIO_FLAGS ;;
    train-em\ * | decode\ * | tune\ *) set -- "$@" --jobs "$threads" ;;
    add-noise\ * | data\ join) set -- "$@" $AUDIO_FLAGS ;;
    esac
    local quote="'\"'\"'"
    if [[ -n $listing ]]; then printf "'%s' " "${@//\'/$quote}" && echo; else command dbnasr $quiet "$@"; fi
}

# batch FUNCTION...: run all of a function's dbnasr commands in one process, which saves a second's start-up on each.
# They run after the function has returned, so it must print nothing, and not look at what they write.
batch() { listing=yes "$@" | dbnasr batch /dev/stdin; }

# spawn COMMAND...: run a command or a function on a core of its own, once one is free. It prints only its warnings.
spawn() {
    await "$((JOBS - 1))"
    local line="$*"
    line=${line//"$EXP/"/} && say "+ ${line//"${RECIPE%/*/*}/"/}"
    set -m # A process group for each job, so that all of it can be stopped.
    threads=1 quiet=--quiet running='' "$@" </dev/null &
    set +m
    running+=" $!"
}

# await [N]: wait until all spawned jobs are done, or all but N. The first that fails ends the recipe.
# shellcheck disable=SC2120
await() {
    local job left count
    while :; do
        left='' count=0
        for job in $running; do
            if kill -0 "$job" 2>/dev/null; then left+=" $job" count=$((count + 1)); else wait "$job"; fi
        done
        running=$left
        ((count > ${1:-0})) || return 0
        sleep 0.1
    done
}

stop_jobs() {
    local job
    for job in $running; do kill -- "-$job" 2>/dev/null || true; done
}
trap stop_jobs EXIT
trap 'exit 130' INT

# Data

# prepare fsdd|an4: write $EXP/data/NAME, from $CORPORA/NAME or else from a download beside $EXP.
prepare() {
    if [[ -n ${CORPORA:-} ]]; then
        dbnasr prepare "$1" "$CORPORA/$1" "$EXP/data/$1"
    else
        dbnasr prepare "$1" "$(dirname "$EXP")/corpora/$1" "$EXP/data/$1" --download
    fi
    case "$1 $(($(cat "$EXP/data/$1"/{train,test}/text | wc -l)))" in
    "fsdd 3000" | "an4 1078") ;;
    *) echo "\`$1\` is not the whole of the public corpus here." >>"$EXP/.run/departures" ;;
    esac
}

# copy DATA OUT: a user's data directory, listed anew so that its features are stored under $EXP and not in it.
copy() { dbnasr data subset "$1" -o "$2"; }

# single_words DATA: whether no transcript of a directory that dbnasr wrote has more than one word.
single_words() { awk 'NF > 2 { exit 1 }' "$1/text"; }

# features FRONT_END DATA... [FLAG]...: extract by a file under configs/features, named without .yaml.
features() { dbnasr feat-extract "$FRONT_ENDS/$1.yaml" "${@:2}"; }

# tune_bigram TOPOLOGY DIR [TRAIN-EM FLAG]...: write DIR/bigram.arpa and DIR/weights.yaml for the corpus in DIR.
# The weights are chosen on DIR/tuning/test, which `hold_out` keeps from the model and the bigram that tuning uses.
tune_bigram() {
    local lexicon=$2/lexicon.txt tuning=$2/tuning
    dbnasr train-lm "$2/train" --lexicon "$lexicon" -o "$2/bigram.arpa"
    dbnasr train-lm "$tuning/train" --lexicon "$lexicon" -o "$tuning/bigram.arpa"
    dbnasr train-em "$1" "$tuning/train" --lexicon "$lexicon" -o "$tuning/model" "${@:3}"
    dbnasr tune "$tuning/model" "$tuning/test" --lm "$tuning/bigram.arpa" -o "$2/weights.yaml"
}

# weights FILE: print the weights that `dbnasr tune` chose.
weights() { grep -E '^(lm_weight|word_penalty)' "$1" | paste -sd , - | sed 's/,/, /; s/://g'; }

# hold_out DIR: split DIR/train by speaker into DIR/tuning/train and DIR/tuning/test.
hold_out() { dbnasr data split "$1/train" -o "$1/tuning" --hold-out 20%; }

# Results

# hyp SYSTEM CONDITION PART: print where these hypotheses belong, and note that this run has them.
hyp() {
    printf '%s\n' "hyp/$1/$2/$3.txt" | tee -a "$EXP/.run/hypotheses" >>"$EXP/.hypotheses"
    printf '%s\n' "$EXP/hyp/$1/$2/$3.txt"
}

# An earlier run may have had other systems or folds, whose hypotheses would be pooled with this one's.
drop_earlier_hypotheses() {
    local file
    sort -u -o "$EXP/.hypotheses" "$EXP/.hypotheses"
    sort -u "$EXP/.run/hypotheses" | comm -13 - "$EXP/.hypotheses" | while IFS= read -r file; do
        rm -f "$EXP/$file" "$EXP/$file.json"
    done
    cp "$EXP/.run/hypotheses" "$EXP/.hypotheses"
}

# describe <<TEXT: add Markdown to RESULTS.md.
describe() { { cat && echo; } >>"$EXP/.run/results"; }

# table [FLAG]...: wait for all jobs, print `dbnasr table`, and add it to RESULTS.md.
table() {
    await
    drop_earlier_hypotheses
    dbnasr table "$EXP" "$@"
    echo
    dbnasr table "$EXP" "$@" --format markdown 2>/dev/null | describe
}

# finish [FLAG]...: write RESULTS.md, and the report with these flags.
# The recipe's own RESULTS.md is replaced only by a run on the usual data with the default settings.
finish() {
    await
    {
        cat "$EXP/.run/results"
        printf '## This run\n\n'
        sort -u "$EXP/.run/departures"
        printf 'Written by this command, with %s:\n\n' "$(dbnasr --version | sed 's/, version//')"
        printf '    make %s%s%s\n' "$NAME" "${CORPORA:+ CORPORA=DIR}" "$changed"
    } >"$EXP/.run/RESULTS.md"
    mv "$EXP/.run/RESULTS.md" "$EXP/RESULTS.md"
    if [[ -n $standard && ! -s $EXP/.run/departures && -w $RECIPE ]]; then
        cp "$EXP/RESULTS.md" "$RECIPE/.RESULTS.md" && mv "$RECIPE/.RESULTS.md" "$RECIPE/RESULTS.md"
    fi
    say "The tables are in $EXP/RESULTS.md."
    dbnasr report "$EXP" -o "$EXP/report.html" "$@"
}

mkdir -p "$EXP/.run"
for file in results hypotheses departures; do : >"$EXP/.run/$file"; done
touch "$EXP/.hypotheses"
