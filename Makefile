# make         builds build/deltaemg, and installs nothing
# make demo    indexes and searches Fashion-MNIST
# make test    runs the C++ and Python tests
# make wheels  builds the manylinux wheels into dist/, through micromamba
# make prices  measures the cost model's prices, and rewrites src/search/prices.hpp
# make lint    checks format, lint and types
# make release-check    runs every stage of CI
# make bench, bench-quick, bench-kernels, paper, paper-quick    measure; they take ARGS="..."
#
# All but the first install the Debian or Ubuntu packages that they lack, or list them elsewhere.

BUILD ?= build
VENV ?= .venv
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
DELTAEMG_CACHE ?= $(HOME)/.cache/deltaemg
BENCH_VENV ?= $(DELTAEMG_CACHE)/venv

export CMAKE_BUILD_PARALLEL_LEVEL = $(JOBS)
export SKBUILD_BUILD_DIR = $(BUILD)-python
export DELTAEMG_PROGRAM = $(abspath $(BUILD))/deltaemg

.NOTPARALLEL:
.PHONY: all demo test test-cpp test-python venv lint bench bench-quick bench-kernels paper \
        paper-quick prices bench-venv bench-programs release-check wheels clean

all:
	@scripts/build $(BUILD) -DDELTAEMG_BUILD_TESTS=OFF

demo:
	@scripts/install-packages build
	@scripts/install-packages fashion-mnist || true
	@$(MAKE) --no-print-directory all
	@scripts/demo $(BUILD)/deltaemg

test: test-cpp test-python

test-cpp:
	@scripts/install-packages build test python
	@scripts/build $(BUILD) -DDELTAEMG_BUILD_TESTS=ON
	ctest --test-dir $(BUILD) --parallel $(JOBS) --output-on-failure --no-tests=error

test-python: venv all
	$(VENV)/bin/python -m pytest -q $(ARGS)

venv:
	@scripts/install-packages build python
	@scripts/python-env $(VENV) tests/python/requirements.txt

lint: venv
	@scripts/install-packages test bench lint
	@$(VENV)/bin/python -m pip install --quiet --requirement scripts/lint-requirements.txt
	@scripts/lint $(VENV) $(BUILD) $(JOBS)

release-check:
	@BUILD=$(BUILD) VENV=$(VENV) JOBS=$(JOBS) .ci/run --release

wheels:
	@scripts/install-packages build
	@scripts/wheels

bench-venv:
	@scripts/install-packages build python
	@scripts/python-env $(BENCH_VENV) bench/requirements.txt

bench-programs:
	@scripts/install-packages build bench
	@scripts/build $(BUILD) -DDELTAEMG_BUILD_BENCHMARKS=ON

bench: bench-venv
	$(BENCH_VENV)/bin/python -m bench $(ARGS)

bench-quick: bench-venv
	$(BENCH_VENV)/bin/python -m bench --quick $(ARGS)

bench-kernels: bench-programs
	$(BUILD)/bench/kernel_benchmarks $(ARGS)

# Between the widest kernels and the narrowest, these suit most processors best.
prices: bench-programs
	DELTAEMG_ISA=$(if $(filter x86_64,$(shell uname -m)),avx2,neon) $(BUILD)/bench/prices > $(BUILD)/prices.hpp
	mv $(BUILD)/prices.hpp src/search/prices.hpp

paper: bench-venv bench-programs
	$(BENCH_VENV)/bin/python -m bench.paper $(ARGS)

paper-quick: bench-venv bench-programs
	$(BENCH_VENV)/bin/python -m bench.paper --quick $(ARGS)

clean:
	rm -rf $(BUILD) $(addprefix $(BUILD)-,python tidy asan fuzz tsan aarch64 libc++ wheels)
