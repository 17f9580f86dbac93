PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: run docs test test-slow test-floors lint benchmark

run: .venv/installed
	$(RUN)/mmeq run pipelines/bypass.toml -o out/bypass.zarr
	$(RUN)/mmeq report out/bypass.zarr -o out/bypass.html

docs: .venv-dev/installed
	$(DEV)/python -m sphinx --fail-on-warning --fresh-env --quiet --doctree-dir out/doctrees docs out/docs
	@echo "Open out/docs/index.html"

test: .venv-dev/installed
	$(DEV)/python $(PYTEST) -m "not slow"

test-slow: .venv-dev/installed
	$(DEV)/python $(PYTEST) -m slow

test-floors: .venv-floors/installed
	.venv-floors/bin/python $(PYTEST)

lint: .venv-dev/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

benchmark: .venv-dev/installed
	$(call install,.venv-dev) --editable ".[benchmark]"
	$(DEV)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN)/python -m pip install --quiet --editable .
	touch $@

# The test environments are large, and uv fills them many times sooner than pip.
install = $(1)/bin/uv pip install --quiet --compile-bytecode --python $(1)/bin/python
.venv-floors/installed: RESOLUTION := --resolution lowest-direct
.venv-dev/installed .venv-floors/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet uv
	$(call install,$(@D)) $(RESOLUTION) --editable ".[dev]"
	$(call install,$(@D)) --no-deps dask-kubernetes  # only for the schemas in it
	touch $@
