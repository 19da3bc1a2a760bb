name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install what the Octave and cross-compilation tests need
        run: >-
          sudo apt-get update &&
          sudo apt-get install -y --no-install-recommends octave gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
      - run: make test

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: pip install . pytest hypothesis numpy==1.26.0 onnxruntime-gpu==1.18.0 scipy==1.11.4 h5py==3.10.0
      - run: pytest tests/runtime
      - run: pip install torch==2.6.0 onnx==1.17.0 matplotlib==3.8.0 pymanopt==2.2.0 numpy==1.26.0
      - run: pytest -m "not slow" tests/conformance tests/export/test_export.py tests/train tests/study
