PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin

.PHONY: run test lint benchmark

run: .venv/installed
	$(RUN)/mmeq run pipelines/section-4.toml -o out/section-4.zarr
	$(RUN)/mmeq report out/section-4.zarr -o out/section-4.html
	@echo "The report is out/section-4.html"

test: .venv-dev/installed
	$(DEV)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: .venv-dev/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

benchmark: .venv-dev/installed
	$(DEV)/python -m pip install --quiet --editable ".[benchmark]"
	$(DEV)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN)/python -m pip install --quiet --editable .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/python -m pip install --quiet --editable ".[dev]"
	touch $@
