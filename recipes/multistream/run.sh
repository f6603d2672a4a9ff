#!/usr/bin/env bash
# Several feature streams, alone, voted and in one model, on connected words in noise.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting STATES

sets commands
[[ $SETS == aurora2 ]] || noises
compare
finish
