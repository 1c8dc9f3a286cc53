name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# Each job fetches the whole history, from which the tests build the earlier releases.
jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: node .ci/report-skips.mjs
      # Root is for the containers and mounts, and the PATH for the Node that was just set up.
      - run: sudo env "PATH=$PATH" .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
        node: [20, 24]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: node .ci/report-skips.mjs
      - run: npm ci
      - run: npm test
      - run: npm run test:exhaustive
