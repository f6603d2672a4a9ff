# shellcheck shell=bash
# What the recipes share: settings, public corpora, and the call of `dbnasr compare`. See docs/recipes.md.

set -euo pipefail

RECIPE=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
NAME=${RECIPE##*/}
EXP=${EXP:-exp/$NAME}
[[ $EXP != -* ]] || EXP=./$EXP
NOVELS=https://github.com/computationalstylistics/100_english_novels/archive/143e601875d70e195f2cc5ebd8b034609271194d.tar.gz

die() { echo "Error: $*" >&2 && exit 1; }

type -P dbnasr >/dev/null || die "dbnasr is not on PATH. Activate the environment that it is installed in."
[[ ${JOBS:-1} =~ ^[1-9][0-9]*$ ]] || die "JOBS is '$JOBS'. Give the number of cores to use."
[[ -z ${CORPORA:-} || -d $CORPORA ]] || die "CORPORA is '$CORPORA', which is no folder. Leave it out to download."

changed=''    # the settings that differ from their defaults, as they would be typed
departures='' # what else sets this run apart from the one that the recipe's own RESULTS.md describes
flags=()      # for `dbnasr compare`

# setting VARIABLE [DEFAULT]: take a variable from the environment, or else the default. The plan sees it too.
setting() {
    export "$1=${!1:-${2:-}}"
    [[ ${!1} == "${2:-}" ]] || changed+=" $1=$(printf %q "${!1}")"
}

depart() { departures+="$1 " && echo "$1" >&2; }

# dbnasr_python ARGUMENT...: the Python in which dbnasr is installed.
dbnasr_python() {
    local python
    python=$(dirname -- "$(realpath -- "$(type -P dbnasr)")")/python
    [[ -x $python ]] || python=python3
    "$python" "$@"
}

# lacks FOLDER: whether CORPORA is given, and does not hold this.
lacks() { [[ -n ${CORPORA:-} && ! -e $CORPORA/$1 ]]; }

# fsdd_stands_in: whether FSDD has to take the place of Speech Commands. If so, the results say it.
fsdd_stands_in() { lacks speech-commands && depart "There is no \`CORPORA/speech-commands\`, so FSDD stands in for it."; }

for variable in RUNS FOLDS ITERATIONS AUDIO_FLAGS; do setting "$variable"; done

# public KIND FOLDER NAME [FLAG]...: write $EXP/data/NAME, from $CORPORA/FOLDER or else from a download beside $EXP.
public() {
    if [[ -n ${CORPORA:-} ]]; then
        dbnasr prepare "$1" "$CORPORA/$2" "$EXP/data/$3" "${@:4}"
    else
        dbnasr prepare "$1" "$(dirname "$EXP")/corpora/$2" "$EXP/data/$3" "${@:4}" --download
    fi
}

# prepare CORPUS: write $EXP/data/CORPUS, if it is one that the recipes know.
prepare() {
    # shellcheck disable=SC2086
    case $1 in
    commands) public speech-commands speech-commands commands ;;
    fsdd | an4) public "$1" "$1" "$1" ;;
    synthetic) dbnasr prepare synthetic "$EXP/data/synthetic" ${SYNTHETIC_FLAGS:-} ;;
    tidigits) dbnasr prepare tidigits "${TIDIGITS:?names no folder}" "$EXP/data/tidigits" ;;
    aurora2) dbnasr prepare aurora2 "${AURORA2:?names no folder}" "$EXP/data/aurora2" ;;
    esac
    [[ $1 =~ ^(commands|fsdd|an4)$ ]] || return 0
    case "$1 $(($(cat "$EXP/data/$1"/t*/text | wc -l)))" in
    "commands 4074" | "fsdd 3000" | "an4 1078") ;;
    *) depart "\`$1\` is not the usual set of recordings here." ;;
    esac
}

# sets TASK...: choose the plan's tasks, by default these, and prepare their corpora. A task's name begins with that.
# A last task CORPUS-network is left out where torch is not installed.
sets() {
    local default="$*" task prepared=''
    for variable in TRAIN TEST LEXICON TEST_LEXICON LM TIDIGITS AURORA2 SYNTHETIC_FLAGS; do setting "$variable"; done
    case ${TRAIN:+train}${TEST:+test}${TIDIGITS:+tidigits}${AURORA2:+aurora2} in
    '') ;;
    traintest) default=own ;;
    tidigits | aurora2) default=${TIDIGITS:+tidigits}${AURORA2:+aurora2} ;;
    *) die "Give TRAIN=DIR with TEST=DIR, or TIDIGITS=DIR, or AURORA2=DIR, or none of them." ;;
    esac
    if [[ -z ${SETS:-} && $default == *commands* ]] && fsdd_stands_in; then default=${default//commands/fsdd}; fi
    if [[ -z ${SETS:-} && $default == *-network ]] && ! dbnasr_python -c 'import torch' 2>/dev/null; then
        depart "The extra \`neural\` is not installed, so the networks are left out."
        default=${default% *}
    fi
    setting SETS "$default"
    for task in ${SETS//,/ }; do
        flags+=(--task "$task")
        [[ $prepared == *" ${task%%-*} "* ]] || prepare "${task%%-*}"
        prepared+=" ${task%%-*} "
    done
}

# halves CORPUS: test half of its speakers, as CORPUS-halves/test. CORPUS-rest has the others, with some for development.
halves() {
    local data=$EXP/data/$1
    dbnasr data combine "$data"/t*/ -o "$data-all"
    dbnasr data split "$data-all" -o "$data-halves" --hold-out 50%
    dbnasr data split "$data-halves/train" -o "$data-rest" --hold-out 30%
}

# halves_for_networks: `halves` of each corpus whose task CORPUS-network was chosen.
halves_for_networks() {
    local corpus
    for corpus in commands fsdd; do
        [[ $SETS != *$corpus-network* ]] || halves "$corpus"
    done
}

# noises: set NOISE and BABBLE for the plan.
noises() {
    setting NOISE
    setting BABBLE
    if [[ -z $NOISE && -n ${CORPORA:-} && -d $CORPORA/noise ]]; then NOISE=$CORPORA/noise; fi
    [[ -n $NOISE ]] || depart "There is no \`CORPORA/noise\`, so pink noise stands in for it."
    [[ -z $BABBLE ]] || return 0
    if lacks LibriSpeech; then
        depart "There is no \`CORPORA/LibriSpeech\`, so the babble is of the other test speakers."
    else
        public librispeech LibriSpeech babble --part dev-clean
        BABBLE=$EXP/data/babble/dev-clean
    fi
}

# librispeech: write $EXP/data/librispeech. Unless they are given, set LEXICON to CMUdict and LM to a trigram of novels.
librispeech() {
    local data=$EXP/data/librispeech novels=${CORPORA:-$(dirname "$EXP")/corpora}/novels
    [[ -n ${SETS:-} ]] || { setting LEXICON && setting LM; } # `sets` has done so.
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
        # LibriSpeech's test speakers read from the novel that is left out.
        find -L "$novels" -name '*.txt' ! -name 'Hardy_Madding*' -print0 | sort -z | xargs -0 cat >"$data/novels.txt"
        # The vocabulary: the lexicon's words that the training transcripts have, or the novels have twice.
        cat "$data"/{novels.txt,train/text,train/text} | LC_ALL=C tr '[:lower:]' '[:upper:]' | LC_ALL=C tr -cs "A-Z'" '\n' |
            awk 'NR == FNR { seen[$1]++; next } seen[$1] > 1' - "$LEXICON" >"$data/vocabulary.txt"
        LEXICON=$data/vocabulary.txt LM=$data/trigram.arpa
        dbnasr train-lm "$data/novels.txt" --prose --order 3 --vocabulary "$LEXICON" --prune 8.2e-8 -o "$LM"
    fi
}

# compare [ARGUMENT]...: by default with the recipe's plan.
compare() {
    (($#)) || set -- --plan "$RECIPE/plan.yaml"
    # dbnasr replaces no page that was changed, as `finish` changes it. Remove it, unless it was edited after that.
    if cmp -s "$EXP/RESULTS.md" "$EXP/.RESULTS.signed"; then rm "$EXP/RESULTS.md"; fi
    # shellcheck disable=SC2086
    dbnasr compare -o "$EXP" ${flags[@]+"${flags[@]}"} ${RUNS:+--runs "$RUNS"} ${FOLDS:+--folds "$FOLDS"} \
        ${ITERATIONS:+--set "training.iterations=$ITERATIONS"} ${JOBS:+--jobs "$JOBS"} \
        ${SCHEDULER:+--scheduler "$SCHEDULER"} $AUDIO_FLAGS "$@"
}

# finish: sign RESULTS.md with the command. Only a run with the usual data and settings replaces the recipe's own, and
# only that page gets the recipe's summary.md and notes.md, which speak of those results and no others.
finish() {
    printf '\n%sThe command:\n\n    make %s%s%s\n' "$departures" "$NAME" "${CORPORA:+ CORPORA=DIR}" "$changed" \
        >>"$EXP/RESULTS.md"
    cp "$EXP/RESULTS.md" "$EXP/.RESULTS.signed"
    if [[ -z $changed$departures && -w $RECIPE ]]; then
        {
            head -n 2 "$EXP/RESULTS.md"
            if [[ -f $RECIPE/summary.md ]]; then cat "$RECIPE/summary.md" && printf '\n## Results\n\n'; fi
            sed '1,2d; /^## Method$/,$d' "$EXP/RESULTS.md"
            if [[ -f $RECIPE/notes.md ]]; then cat "$RECIPE/notes.md" && echo; fi
            sed -n '/^## Method$/,$p' "$EXP/RESULTS.md"
        } >"$RECIPE/.RESULTS.md"
        mv "$RECIPE/.RESULTS.md" "$RECIPE/RESULTS.md"
    fi
}
