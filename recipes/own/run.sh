#!/usr/bin/env bash
# Your recordings (DATA=) and any topologies (TOPOLOGIES=), compared in folds by speaker.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
for variable in DATA LEXICON SPEAKER_PATTERN HIDE; do setting "$variable"; done
setting TOPOLOGIES words
setting FRONT_END mfcc

# shellcheck disable=SC2153 # `setting` assigns it.
[[ -e $DATA ]] || die "DATA is '$DATA'. Name your recordings: a data directory, a CSV or TSV file, or a folder."
# shellcheck disable=SC2153
IFS=: read -ra topologies <<<"$TOPOLOGIES"
for name in ${HIDE//:/ }; do flags+=(--hide "$name"); done

compare --data "$DATA" --front-end "$FRONT_END" ${LEXICON:+--lexicon "$LEXICON"} \
    ${SPEAKER_PATTERN:+--speaker-pattern "$SPEAKER_PATTERN"} -- "${topologies[@]}"
finish
