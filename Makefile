PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: test lint binaries bench demo cluster-up cluster-down manifests

test: lint binaries
	$(BIN)/pytest $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

binaries: $(INSTALLED)
	$(BIN)/python -m tests.localcluster.binaries

# ALIBABA=FOLDER adds the benchmarks that need Alibaba's trace.
bench: RUNS ?= 3
bench: RELEASED ?= 4fca145
bench: binaries
	$(BIN)/python -m benchmarks.scale cycle events memory --against $(RELEASED) --runs $(RUNS)
	$(BIN)/python -m benchmarks.scale extender staleness live --runs $(RUNS)
	$(BIN)/python -m benchmarks.churn 4 --runs $(RUNS)
ifdef ALIBABA
	$(BIN)/python -m benchmarks.alibaba_live $(ALIBABA) --runs $(RUNS)
	$(BIN)/python -m benchmarks.alibaba_simulated $(ALIBABA) --first-seed 100
endif

demo: $(INSTALLED)
	$(BIN)/python -m tests.localcluster.demo

cluster-up: $(INSTALLED)
	$(BIN)/python -m tests.localcluster up $(HELM_ARGS)

cluster-down: $(INSTALLED)
	$(BIN)/python -m tests.localcluster down

manifests: $(INSTALLED)
	$(BIN)/python -m tests.chart.render

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable '.[test]'
	touch $@
