#!/usr/bin/env bash
# Several feature streams, alone, voted and in one model, on connected words in noise.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting STATES

sets commands commands-mmi commands-network
[[ $SETS == aurora2 ]] || noises
halves_for_networks
compare
finish
