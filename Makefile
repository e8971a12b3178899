PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DEMO_INSTALLED := .venv/demo-installed
PIP_INSTALL := -m pip install --disable-pip-version-check --quiet
UV := .venv-lock/bin/uv
LOCK := $(UV) pip compile pyproject.toml --quiet --universal --python-version=3.11 --fork-strategy=fewest \
	--custom-compile-command='make lock'

.PHONY: quick docs test test-quick test-e2e test-rest test-image test-node test-controllers test-autoscaler lint binaries bench demo cluster-up cluster-down cluster-setup cluster-programs manifests lock

# The tests on the cluster mostly wait, so the others run beside them. They start fairshare hundreds of times, so it is
# compiled first: PYTHONDONTWRITEBYTECODE may be set.
test: binaries
	$(BIN)/python -m compileall -q operator
ifdef PYTEST_ARGS
	@$(MAKE) --no-print-directory lint
	$(BIN)/pytest $(PYTEST_ARGS)
else
	@$(MAKE) --no-print-directory --jobs=2 --keep-going test-e2e lint test-rest
endif

quick: $(INSTALLED)
	@$(MAKE) --no-print-directory --jobs=2 --keep-going --output-sync lint test-quick

test-quick: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --ignore=tests/e2e -m 'not slow'

test-e2e: $(INSTALLED)
	$(BIN)/pytest --durations=10 tests/e2e

test-rest: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 nice -n 19 $(BIN)/pytest --quiet --ignore=tests/e2e

# BASE=IMAGE builds on that image, instead of one made here from Debian's packages.
test-image: $(INSTALLED) cluster-programs
	FAIRSHARE_TEST_BASE=$(BASE) $(BIN)/pytest --capture=no tests/image/test_image.py $(PYTEST_ARGS)

test-node: $(INSTALLED) cluster-programs
	$(BIN)/pytest --durations=0 $(wildcard tests/node/test_*.py) $(PYTEST_ARGS)

test-controllers: $(INSTALLED) cluster-programs
	$(BIN)/pytest $(wildcard tests/controllers/test_*.py) $(PYTEST_ARGS)

# AUTOSCALER=PATH is a Cluster Autoscaler that has the kwok provider.
test-autoscaler: $(INSTALLED) cluster-programs
	FAIRSHARE_TEST_AUTOSCALER=$(AUTOSCALER) $(BIN)/pytest $(wildcard tests/autoscaler/test_*.py) $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

binaries: $(INSTALLED)
	$(BIN)/python -m tests.localcluster.binaries

# ALIBABA=FOLDER adds the benchmarks that need Alibaba's trace, and AUTOSCALER=PATH that of growth.
bench: RUNS ?= 3
bench: RELEASED ?= 29786b8
bench: binaries
	$(BIN)/python -m benchmarks.scale cycle events memory --against $(RELEASED) --runs $(RUNS)
	$(BIN)/python -m benchmarks.scale extender staleness devices live --runs $(RUNS)
	$(BIN)/python -m benchmarks.creation --runs $(RUNS)
	$(BIN)/python -m benchmarks.gangs --runs $(RUNS)
	$(BIN)/python -m benchmarks.preemption --runs $(RUNS)
	$(BIN)/python -m benchmarks.advice_speed
	$(BIN)/python -m benchmarks.page
	$(BIN)/python -m benchmarks.start_times
	$(BIN)/python -m benchmarks.users
	$(BIN)/python -m benchmarks.billing
	$(BIN)/python -m benchmarks.churn 4 --runs $(RUNS)
	$(BIN)/python -m benchmarks.beside_kueue --runs $(RUNS)
ifdef AUTOSCALER
	$(BIN)/python -m benchmarks.growth $(AUTOSCALER) --runs $(RUNS)
endif
ifdef ALIBABA
	$(BIN)/python -m benchmarks.alibaba_live $(ALIBABA) --runs $(RUNS) --gangs 0.3
	$(BIN)/python -m benchmarks.alibaba_simulated $(ALIBABA) --first-seed 675399 --seeds 30
	$(BIN)/python -m benchmarks.alibaba_start_times $(ALIBABA) --first-seed 675399 --seeds 30
	$(BIN)/python -m benchmarks.alibaba_constraints $(ALIBABA) --first-seed 100 --plot docs/images/constraints.png
	$(BIN)/python -m benchmarks.alibaba_advice $(ALIBABA) --load 0.9
endif

demo: cluster-setup
	$(BIN)/python -m tests.localcluster.demo

cluster-up: cluster-setup
	$(BIN)/python -m tests.localcluster up $(HELM_ARGS)

cluster-down: $(DEMO_INSTALLED)
	$(BIN)/python -m tests.localcluster down

# pip works while Go compiles.
cluster-setup:
	@$(MAKE) --no-print-directory --silent --jobs=2 cluster-programs $(DEMO_INSTALLED)

# The rest of the cluster's programs are built with this one.
cluster-programs:
	$(PYTHON) -m tests.localcluster.binaries kube-apiserver

manifests: $(INSTALLED)
	$(BIN)/python -m tests.chart.render

docs: $(INSTALLED)
	$(BIN)/python -m tests.manual.generate

# Keeps every pin that pyproject.toml allows. LOCK_ARGS=--upgrade or LOCK_ARGS="--upgrade-package NAME" moves them.
lock: $(UV)
	$(LOCK) --extra=cel --generate-hashes --output-file=requirements/image.txt $(LOCK_ARGS)
	$(LOCK) --extra=test --constraints=requirements/image.txt --no-annotate --output-file=requirements/test.txt $(LOCK_ARGS)

# Apart from .venv, which cannot be installed while the locks contradict pyproject.toml.
$(UV):
	$(PYTHON) -m venv .venv-lock
	.venv-lock/bin/python $(PIP_INSTALL) 'uv>=0.13,<0.14'

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(DEMO_INSTALLED): pyproject.toml requirements/test.txt | $(BIN)/python
	@echo "Installing the Python packages into .venv"
	$(BIN)/python $(PIP_INSTALL) --no-compile --constraint requirements/test.txt --editable '.[demo]'
	touch $@

$(INSTALLED): pyproject.toml requirements/test.txt | $(BIN)/python
	$(BIN)/python $(PIP_INSTALL) --constraint requirements/test.txt --editable '.[test]'
	touch $@ $(DEMO_INSTALLED)
