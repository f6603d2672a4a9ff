# Every target sets up .venv with what it needs, and installs again only when pyproject.toml has changed.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := .venv/bin/python -m pip install --quiet --disable-pip-version-check
CPU_TORCH := torch==2.13.0+cpu

include recipes/recipes.mk

.PHONY: test lint kernels test-slow test-install bench neural

$(RECIPES): .venv/has-demo
pretrained noise energy pitch-rate discrete-pitch multistream multiband: neural

test: lint kernels ## The linters, then the quick tests. Those of pretrained streams run once `make neural` has.
	.venv/bin/pytest -n 2

lint: .venv/has-dev ## ruff on all code, mypy on the source, and the order of imports.
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

test-slow: kernels neural ## The cluster, browser, kill and install tests, and those of real pretrained networks.
	.venv/bin/pytest -m slow

test-install: .venv/has-dev ## Install from a wheel and from a git URL, and run the demo outside the checkout.
	.venv/bin/pytest -m slow tests/test_install.py

bench: .venv/has-bench ## Measure the speed. ARGS="..." goes to `python -m benchmarks`.
	.venv/bin/python -m benchmarks $(ARGS)

neural: .venv/has-neural ## Add torch and transformers, for pretrained streams.

# With an empty cache, each of pytest's workers would compile every kernel for itself.
kernels: .venv/has-dev
	.venv/bin/python tests/compile_kernels.py

# An editable install has no bytecode, and under PYTHONDONTWRITEBYTECODE would never get any.
.venv/has-demo .venv/has-dev .venv/has-bench .venv/has-neural: .venv/has-%: pyproject.toml | .venv/bin/pip
	$(INSTALL) --editable '.[$*]'
	@.venv/bin/python -m compileall -qq dbnasr
	@touch $@

# On Linux, PyPI's torch brings gigabytes of CUDA. Without an NVIDIA GPU, take a CPU build from pip's own sources or
# from PyTorch's. If neither has one, the extra brings PyPI's.
.venv/has-neural: | .venv/has-torch
.venv/has-torch: | .venv/bin/pip
	@if [ "$$(uname)" = Linux ] && ! nvidia-smi >/dev/null 2>&1; then \
	  $(INSTALL) '$(CPU_TORCH)' 2>/dev/null || \
	  $(INSTALL) '$(CPU_TORCH)' --index-url https://download.pytorch.org/whl/cpu || true; \
	fi
	@touch $@

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo 'dbnasr needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 $(MAKECMDGOALS)' >&2; exit 1; }
	$(PYTHON) -m venv .venv
