#!/usr/bin/env bash
# Do the papers' ideas survive in a real recogniser? Tied triphones on five hours of LibriSpeech.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

librispeech
compare
finish
