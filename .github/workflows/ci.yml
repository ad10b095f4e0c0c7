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
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          # pip installs from a git URL of this clone, which needs its history.
          fetch-depth: 0
      # The last one listed is `python3`. The first runs the core tests on the newest JAX.
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.13
            3.11
      # The public test problems are not in this repository. The variable JAXSUPPORT_DATA_URL may name a .tar.gz of
      # what their folder holds. Without it, as on a fork, the tests that need them are skipped.
      - name: Fetch the test data
        if: vars.JAXSUPPORT_DATA_URL != ''
        env:
          DATA_URL: ${{ vars.JAXSUPPORT_DATA_URL }}
        run: |
          mkdir "$RUNNER_TEMP/data"
          curl --fail --silent --show-error --location "$DATA_URL" --output "$RUNNER_TEMP/data.tar.gz"
          tar --extract --file "$RUNNER_TEMP/data.tar.gz" --directory "$RUNNER_TEMP/data"
      - run: bash .ci/run
        env:
          JAXSUPPORT_DATA: ${{ runner.temp }}/data
          JAXSUPPORT_DATA_OPTIONAL: ${{ vars.JAXSUPPORT_DATA_URL == '' && '1' || '' }}
