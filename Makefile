# Every target installs what it needs into .venv, from requirements.lock.

BIN := .venv/bin
INSTALLED := .venv/.installed
RUNNABLE := .venv/.runnable
COMPILED := .venv/.compiled
PORT ?= 9092
PYTHON ?= $(shell for each in python3 python3.13 python3.12 python3.11 python; do \
	$$each -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$each && break; done)

.PHONY: help install demo test chaos bench kafka lint lock warm-up

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-8s %s\n", $$1, $$2}'

install: $(INSTALLED) $(COMPILED) ## Install knm, its extras and the test tools into .venv

demo: $(RUNNABLE) $(COMPILED) ## Watch simulated plants fail, with no Java and no Docker
	$(BIN)/knm demo $(ARGS)
ifeq ($(ARGS),)
	$(BIN)/knm demo --kind field
	@echo 'To look around in the console, keep it open: make demo ARGS="--kind field --stay"'
endif

test: warm-up ## Run the tests, on Apache Kafka too
	@$(BIN)/python scripts/kafka_broker.py --fetch || echo "The tests on Apache Kafka will be skipped."
	$(BIN)/pytest -m "not chaos" --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

chaos: warm-up ## Run the long tests, most of which inject faults
	@$(BIN)/python scripts/kafka_broker.py --fetch
	$(BIN)/pytest -m chaos $(ARGS)

bench: $(INSTALLED) $(COMPILED) ## Run the benchmarks
	$(BIN)/python benchmarks/run.py $(ARGS)

kafka: $(INSTALLED) ## Run Apache Kafka on 127.0.0.1:9092, or on PORT, until Ctrl-C
	@exec $(BIN)/python scripts/kafka_broker.py --port $(PORT) $(ARGS)

lint: $(INSTALLED) ## Check format, lint and types
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/mypy scripts

lock: | $(BIN)/uv ## Rewrite requirements.lock from pyproject.toml; ARGS=--upgrade takes new versions
	$(BIN)/uv pip compile pyproject.toml --all-extras --group dev --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" --quiet -o requirements.lock $(ARGS)

# Otherwise each process of the tests would compile the same loops.
warm-up: $(INSTALLED) $(COMPILED)
	@$(BIN)/python -c 'from knm.api.warmup import warm_up; warm_up()'

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "knm needs Python 3.11 or newer: install it, or set PYTHON=path"; exit 1; }
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint requirements.lock uv

# uv is several times quicker, but only pip reads pip's settings for mirrors and certificates.
$(INSTALLED): pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock -e . \
		|| $(BIN)/pip install -r requirements.lock -e .
	@touch $@ $(RUNNABLE)

# The demo needs neither the extras nor the test tools.
$(RUNNABLE): pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock -e . \
		|| $(BIN)/pip install --constraint requirements.lock -e .
	@touch $@

# numba renews a cached loop when its own file changes, but not when one that it calls does.
$(COMPILED): $(shell find core -name "*.py") | $(BIN)/pip
	@find core -name '*.nb[ic]' -delete
	@touch $@
