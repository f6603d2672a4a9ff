#!/usr/bin/env bash
# The recommended configs on new speakers of FSDD and AN4, and what each ingredient adds.
# shellcheck source=recipes/compare.sh
source "$(dirname -- "$0")/../compare.sh"

sets fsdd an4
compare
finish
