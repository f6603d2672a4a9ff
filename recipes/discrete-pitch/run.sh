#!/usr/bin/env bash
# Discrete pitch with discrete acoustics, observed and hidden.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

sets commands an4 commands-mmi commands-network
compare
finish
