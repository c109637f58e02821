# Every target installs what it needs into .venv. Real Kafka needs Docker, or Java 17 and Maven.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint chaos bench accuracy install

demo: .venv/.plot
	$(BIN)/lanestitch demo

# Tests on Kafka wait for half of their time, so it takes four processes to fill two cores.
test: install
	$(BIN)/python -m lanestitch.lab.warm_up
	$(BIN)/pytest --numprocesses 4 --dist loadgroup --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: install
	$(BIN)/pytest -m chaos tests

# make bench FILE=fragments.jsonl
bench: install
	$(BIN)/python -m benchmarks $(FILE)

# make accuracy SETS=folder
SETS ?= $(wildcard ../shared/bench)
accuracy: install
	$(BIN)/python -m benchmarks.accuracy $(SETS)

install: .venv/.dev

.PRECIOUS: .venv/.%
.venv/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	$(BIN)/python -m compileall -q worker
	@touch $@
