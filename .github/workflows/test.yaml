name: test
on:
  push: {branches: [main]}
  pull_request:
permissions: {contents: read}
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        cluster: [local, kind]
    runs-on: ubuntu-latest # has Docker and kind
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0} # the tests take the last release from history
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - uses: actions/setup-go@v5
        with: {go-version: stable, cache: false}
      - uses: actions/cache@v4
        with:
          path: ~/.cache/fairshare-tests
          key: programs-${{ runner.os }}-${{ hashFiles('tests/localcluster/go/*/go.mod') }}
      - if: matrix.cluster == 'local'
        run: make test
      - if: matrix.cluster == 'kind'
        run: make test PYTEST_ARGS="tests/e2e --cluster=kind"
