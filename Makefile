PYTHON ?= python3
BIN := .venv/bin
# The benchmarks use the outside data if it is there, and generated text if not.
CORPUS ?= $(wildcard ../shared/data/reuters21578.jsonl.gz)
ARTICLES ?= $(wildcard ../shared/data/long-articles.jsonl.gz)

.PHONY: demo test test-compilers test-quick test-lowest install lint bench kafka kafka-stop

demo: .venv/.package
	$(BIN)/stream-lsh demo

# The tests start and stop a broker of their own, unless TEST_KAFKA_BROKERS names one.
test: .venv/.development
	$(BIN)/python -m tools.compile_kernels
	$(BIN)/pytest -n 3 --dist worksteal -m "not recompiles" $(PYTEST_ARGS)

# Every kernel again, with its bounds checked and with stock numba.
test-compilers: .venv/.development
	$(BIN)/pytest -n 2 --dist loadfile -m recompiles tests/test_bounds.py tests/kernels $(PYTEST_ARGS)

test-quick: .venv/.development
	$(BIN)/python -m tools.compile_kernels
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not (kafka or real_data or slow)" $(PYTEST_ARGS)

# The quick tests on the lowest versions that pyproject.toml allows. That numba gets the stock compiler.
# They bring a schemathesis that is too old for its test.
test-lowest: .venv-lowest/.development
	.venv-lowest/bin/python -m tools.compile_kernels
	.venv-lowest/bin/pytest -n 2 --dist worksteal -q -m "not (kafka or real_data or slow)" --ignore tests/http/test_openapi.py $(PYTEST_ARGS)

install: .venv/.everything

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The worker's row needs `make kafka`.
bench: .venv/.everything
	$(BIN)/python -m benchmarks.summary $(CORPUS) $(if $(ARTICLES),--articles $(ARTICLES))
	$(BIN)/python -m benchmarks.peers $(CORPUS) --runs 1

kafka:
	@$(PYTHON) -m tests.broker start

kafka-stop:
	@$(PYTHON) -m tests.broker stop

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stream-lsh needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.development: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,msk,parquet,registry,remote,xlsx]'
	@touch .venv/.package $@

.venv/.everything: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench,dev,msk,parquet,registry,remote,xlsx]'
	@touch .venv/.package .venv/.development $@

.venv-lowest/.development: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tools/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check --no-compile --constraint .venv-lowest/constraints.txt \
		--editable '.[dev,msk,parquet,registry,remote,xlsx]'
	@touch $@
