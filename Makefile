# Needs only python3 and make: uv is fetched into .tools, and it makes .venv from uv.lock.
UV_VERSION := 0.13.15
UV := .tools/bin/uv
BIN := .venv/bin
MARKS := not slow

export UV_PYTHON_DOWNLOADS := never
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test lint docs bench faults fuzz snapshots clean

setup: $(UV)  ## install everything into .venv
	$(UV) sync --locked --all-extras --inexact --quiet

$(UV):
	python3 -m venv .tools && .tools/bin/pip install --quiet uv==$(UV_VERSION) \
		|| python3 -m pip install --quiet --upgrade --target .tools uv==$(UV_VERSION)

# The JPEG 2000 decoder compiles while the sample is written, the first time.
demo: setup  ## write a sample archive, convert it through Prefect and dask, and report on it
	$(BIN)/python -m satarc.readers.grb.jpeg2000.build & $(BIN)/satarc sample demo/archive && wait
	PREFECT_HOME=demo/prefect $(BIN)/satarc convert demo/archive --out demo/out --prefect --workers 2
	$(BIN)/satarc report demo/out

# Many tests wait for a server, so three processes keep two cores busy.
test: setup  ## `make test MARKS=` runs the slow tests too
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "$(MARKS)" $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: setup  ## build the docs site in build/site
	$(UV) run --quiet --locked --all-extras --group docs mkdocs build --strict

bench: setup  ## ARGS may name some of benchmarks/jobs
	$(UV) run --quiet --locked --all-extras --group bench python -m benchmarks $(ARGS)

faults: setup  ## many histories of changing sources, kills and storage errors; HISTORIES says how many
	HISTORIES=$(or $(HISTORIES),100) $(BIN)/pytest tests/pipeline/history -o faulthandler_timeout=0

fuzz: setup  ## ARGS may name targets, and the seconds for each
	$(UV) run --quiet --locked --all-extras --group fuzz python -m tests.fuzz $(ARGS)

snapshots: setup  ## rewrite tests/snapshots and the generated docs
	$(BIN)/python -m tests.snapshot $(ARGS)
	$(BIN)/python -m tests.generated_docs

clean:
	rm -rf .tools .venv build dist demo satarc.egg-info
