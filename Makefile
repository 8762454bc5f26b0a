# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The release of PyTorch that is tested. TORCH=torch takes the newest.
TORCH ?= torch==2.13.0

.PHONY: demo test test-torch test-old-cvxpy lint docs bench wheels aarch64 h100 notebooks clean

demo: $(VENV)/.base
	$(BIN)/jaxipm demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder $(ARGS)

# Apart from `test`, because PyTorch is a large download.
test-torch: $(VENV)/.dev $(VENV)/.torch
	$(BIN)/pytest tests/torch_support jaxipm/torch $(ARGS)

# `test` has the newest CVXPY. This puts the oldest that is supported in front of it.
test-old-cvxpy: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --upgrade --target $(VENV)/old-cvxpy --no-deps "cvxpy==1.9.*"
	PYTHONPATH=$(VENV)/old-cvxpy $(BIN)/pytest tests/cvxpy_support jaxipm/cvxpy $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The manual, as site/index.html. Any warning fails it.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

# PARTS="verdicts netlib learning" runs the parts that are left out by default.
bench: $(VENV)/.bench $(VENV)/.torch
	$(BIN)/python -m benchmarks $(PARTS)

# Whether the dependencies resolve to wheels alone on each platform, so that no compiler is needed.
PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 aarch64-apple-darwin x86_64-pc-windows-msvc
wheels: $(VENV)/.uv
	for platform in $(PLATFORMS); do for python in 3.11 3.12 3.13 3.14; do \
		$(BIN)/uv pip compile --quiet --only-binary :all: --extra cvxpy --extra plot --extra export \
			--python-platform $$platform --python-version $$python pyproject.toml >/dev/null \
			&& echo "$$platform, Python $$python: wheels alone" || exit 1; \
	done; done

# The demo and some tests on AArch64 Linux, under qemu. It needs Debian, but not root.
aarch64: $(VENV)/.uv
	PATH="$(abspath $(BIN)):$$PATH" tests/aarch64.sh $(VENV)-aarch64

# Compiles for an H100, with no card. JAX's CUDA plug-in is large, so it has a venv of its own.
h100:
	$(PYTHON) -m venv $(VENV)-h100
	$(VENV)-h100/bin/python -m pip install --quiet --editable . jax-cuda12-plugin nvidia-cuda-nvcc-cu12
	$(VENV)-h100/bin/python -m benchmarks.validation.h100
	$(VENV)-h100/bin/python -m benchmarks.timings.launches

# Runs the notebooks and stores their output.
notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

clean:
	rm -rf $(VENV) $(VENV)-h100 $(VENV)-aarch64 site .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/.uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	touch $@

$(VENV)/.torch: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile "$(TORCH)"
	touch $@
