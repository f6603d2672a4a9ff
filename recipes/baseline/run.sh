#!/usr/bin/env bash
# Ordinary HMMs on real speech: whole words on FSDD, and monophones with a bigram on AN4.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

sets fsdd-official fsdd-unseen an4
compare
finish
