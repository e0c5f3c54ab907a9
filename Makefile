PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= $(VENV)/lowest
QUICK := --dist worksteal -m 'not slow and not system and not docker'
# An older kernel rounds differently, which exposes a test that relies on one processor's rounding.
OLD_BLAS := $(if $(filter x86_64 amd64,$(shell uname -m)),OPENBLAS_CORETYPE=Nehalem)
SUPPORT := PYTHONPATH=tests/support $(BIN)/python -m
SEEDS := --first $(or $(FIRST),0) --count $(or $(COUNT),1000)
FOLDERS := cli paper launchers coordinator agents results problems tables ratings sharing sites readers solvers protocol optim common

# Tests start hundreds of interpreters, each of which would otherwise compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-slow test-system test-docker schedules random-problems lint linked types docs bench clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml, so that a target installs only what it needs.
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@

# A second environment, with the lowest versions that pyproject.toml allows.
$(LOWEST)/ready: pyproject.toml tests/support/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/support/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--constraint $(LOWEST)/pins.txt --editable '.[test]'
	@touch $@

demo: $(VENV)/has-demo
	$(BIN)/python examples/hospitals/make_data.py
	$(BIN)/wolfepack run examples/hospitals/problem.toml --method frank_wolfe --tol 1e-4

test: $(VENV)/has-test
	$(BIN)/pytest -n 2 $(QUICK)

test-lowest: $(LOWEST)/ready
	$(OLD_BLAS) $(LOWEST)/bin/pytest -n 2 $(QUICK)

test-slow: $(VENV)/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

test-system: $(VENV)/has-dev
	$(BIN)/pytest -m system

test-docker: $(VENV)/has-test
	$(BIN)/pytest -m docker

schedules: $(VENV)/has-test
	$(SUPPORT) faults.schedules $(SEEDS) $(if $(KIND),--kind "$(KIND)")

random-problems: $(VENV)/has-test
	$(SUPPORT) known.random_problems $(SEEDS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Tools that read the source cannot follow an editable install's folder mapping, so they get links.
linked: | $(BIN)/python
	@rm -rf $(VENV)/linked && mkdir -p $(VENV)/linked/wolfepack
	@ln -sf $(abspath $(wildcard api/*.py) $(FOLDERS)) $(VENV)/linked/wolfepack/

types: $(VENV)/has-dev linked
	MYPYPATH=$(VENV)/linked $(BIN)/mypy --strict -p wolfepack

docs: $(VENV)/has-docs linked
	PYTHONPATH=$(VENV)/linked $(BIN)/mkdocs build
	@echo "Open build/site/index.html. To search too, run: $(PYTHON) -m http.server -b 127.0.0.1 -d build/site"

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(PARTS)

clean:
	rm -rf $(VENV) build *.egg-info
