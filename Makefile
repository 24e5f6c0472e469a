PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test demo lint clean

install: .venv/.installed

# One known version of torch goes in first; left to itself, pip takes the newest CUDA build.
.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable '.[audio,dask,test]'
	touch $@

.venv/.extra-%: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

demo: .venv/.extra-demo
	$(BIN)/python -m recipes.demo.run

lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv exp dist
