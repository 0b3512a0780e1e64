name: Image

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  image:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/container
      - if: github.ref_type == 'tag'
        run: docker save bids-lhmrpf | gzip > bids-lhmrpf.tar.gz
        shell: bash
      - if: github.ref_type == 'tag'
        uses: actions/upload-artifact@v5
        with:
          name: image-${{ runner.arch }}
          path: bids-lhmrpf.tar.gz
