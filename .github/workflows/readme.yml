# The README's commands, as a newcomer would type them on each system.
name: README

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: make figures
      - run: make test

  pip:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    # One command in each step, since PowerShell reports only the last one's failure.
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11" # the oldest that mdmsim supports
      - run: python -m pip install ".[test]"
      - run: mdmsim list
      - run: mdmsim run quickstart
      - name: Save the README's own sweep
        shell: python
        run: |
          import re
          from pathlib import Path

          sweep = re.search(r"^# my\.yaml$.*?(?=^```)", Path("README.md").read_text("utf-8"), re.S | re.M)
          Path("my.yaml").write_text(sweep[0], "utf-8")
      - run: mdmsim run my.yaml
      - run: python -m mdmsim figures
      - run: python -m pytest -n 2
