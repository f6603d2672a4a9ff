#!/usr/bin/env bash
# Frequency bands on coupled chains, trained on isolated words and tested on strings, clean and in noise.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

sets commands commands-mmi commands-network
noises
halves_for_networks
compare
finish
