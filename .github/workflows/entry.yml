# Check the files of a submitted entry with the main branch's own code. Nothing of the pull request is run.
name: Entry

on:
  pull_request:
    paths: ["leaderboards/published/entries/**"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.base_ref }}
      - uses: actions/checkout@v4
        with:
          path: submitted
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install .
      - run: .ci/entry submitted
      - uses: actions/upload-artifact@v4
        with:
          name: preview
          path: board
