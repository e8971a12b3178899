name: test
on:
  push: {branches: [main]}
  pull_request:
  workflow_call:
permissions: {contents: read}
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        suite: [local, kind, image]
    runs-on: ubuntu-latest # has Docker and kind
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with: {fetch-depth: 0, persist-credentials: false} # the tests take the last release from history
      - uses: actions/setup-python@v7
        with: {python-version: "3.11"}
      - uses: actions/setup-go@v7
        with: {go-version: stable, cache: false}
      - uses: actions/cache@v5
        with:
          path: ~/.cache/fairshare-tests
          key: programs-${{ matrix.suite }}-${{ runner.os }}-${{ hashFiles('tests/localcluster/go/*/go.mod') }}
      - if: matrix.suite == 'local'
        run: go run github.com/rhysd/actionlint/cmd/actionlint@v1.7.12
      - if: matrix.suite == 'local'
        run: make test
      - if: matrix.suite == 'kind'
        run: make test-node PYTEST_ARGS=--cluster=kind
      - if: matrix.suite == 'image'
        run: |
          sudo apt-get update && sudo apt-get install --yes buildah
          make .venv/installed cluster-programs
          sudo --preserve-env=HOME make test-image BASE=python:3.12-slim
