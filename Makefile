PYTHON ?= python3
BIN := .venv/bin
# A ratings file for `make bench`, such as bitcoin-otc.csv. Without one, ratings are made up.
RATINGS ?=
PYTEST := $(BIN)/pytest -q -rsfE
# Where libtorrent is missing, as on Python 3.14, so are its types.
MYPY_FLAGS = $(shell $(BIN)/python -c 'import libtorrent' 2>/dev/null \
	|| echo --no-warn-return-any --no-warn-unused-ignores)

# The tests start hundreds of processes, and each would compile what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-system lint bench bench-large fuzz

demo: .venv/installed
	$(BIN)/trustnode demo

test: .venv/installed
	$(PYTEST) -n auto --dist worksteal

test-slow: .venv/installed  ## large networks, whole data files, installs
	$(PYTEST) -m "slow and not system" -n auto --dist worksteal

# A file for each core, the long ones first. The tests of one file run in order.
test-system: .venv/installed  ## containers, namespaces, a browser; needs root
	$(PYTEST) -m system -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(MYPY_FLAGS)
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/pip install -q -c constraints.txt opendht
	$(BIN)/python -m tests.bench.trips
	$(BIN)/python -m tests.bench.peers
	$(BIN)/python -m tests.bench.peers --apart
	$(BIN)/python -m tests.bench.peers --apart --delay 40
	$(BIN)/python -m tests.bench.ledger $(RATINGS)
	$(BIN)/python -m tests.bench.ablation $(RATINGS)
	$(BIN)/python -m tests.bench.capacity
	$(BIN)/python -m tests.bench.bans
	$(BIN)/python -m tests.bench.scale 100 1000
	$(BIN)/python -m tests.bench.stalls
	$(BIN)/python -m tests.bench.guard_stalls
	$(BIN)/python -m tests.bench.watching
	$(BIN)/python -m tests.bench.drainers
	$(BIN)/python -m tests.bench.subscriptions

bench-large: .venv/installed  ## simulations that take hours, and 10 GB of memory
	$(BIN)/python -m tests.bench.scale 10000
	$(BIN)/python -m tests.bench.churn
	$(BIN)/python -m tests.bench.year

fuzz: .venv/installed
	$(BIN)/pip install -q atheris
	$(BIN)/python -m tests.fuzz.wire -max_total_time=120 -malloc_limit_mb=64
	$(BIN)/python -m tests.fuzz.ratings_file -max_total_time=120

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[lab,bittorrent,testbed,dev]"
	touch $@
