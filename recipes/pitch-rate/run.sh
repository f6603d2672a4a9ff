#!/usr/bin/env bash
# Pitch and speaking rate in conditional Gaussian mixtures, observed and hidden.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"
setting BOUNDARIES
[[ -z $BOUNDARIES || $BOUNDARIES == /* ]] || BOUNDARIES=$PWD/$BOUNDARIES

sets commands an4 commands-mmi commands-network
compare
finish
