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
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      # This only puts micromamba on the PATH. ./run makes the environment, as it does for a user.
      - uses: mamba-org/setup-micromamba@v3
      - run: .ci/run
