PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/decode/test_decoder.py tests/rescore/test_rescore.py tests/ngram/test_estimation.py \
	tests/ngram/test_arpa.py tests/lattice/test_lattice.py tests/evaluate/test_wer.py tests/text \
	tests/test_structure.py tests/stored/test_interface.py

.PHONY: install quick test demo docs lint clean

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

# The main path, from text to a scored transcript. It answers in two minutes, compiling included.
quick: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK)

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

demo: .venv/.extra-demo
	$(BIN)/python -m recipes.demo.run

docs: .venv/.extra-docs
	$(BIN)/mkdocs build

lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv exp dist site
