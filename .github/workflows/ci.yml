name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # .ci/run installs Kaldi's programs with it.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      # make keeps this torch. Left to itself, pip would take gigabytes of CUDA.
      - name: Install torch's CPU build
        run: |
          python -m venv .venv
          .venv/bin/pip install --quiet 'uv>=0.8'
          .venv/bin/uv pip install --python .venv --torch-backend cpu "$(grep -om1 'torch==[0-9.]*' Makefile)"
      - run: .ci/run
