# Needs only Python 3.11+ and make. Each target installs what it uses into .venv.
PYTHON ?= python3
BIN := .venv/bin
# The commits whose programs and stored data must keep working: the last, and those before it.
RELEASE := f73c0a6
RELEASES := $(addprefix build/,b1bc75f 4a16798 6141694 $(RELEASE))
SCHEMA := proto/mcnoma/v1/allocator.proto
INSTALL := -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile
protoc = .venv-stubs/bin/python -m grpc_tools.protoc -Iproto \
	--python_out=$(1) --pyi_out=$(1) --grpc_python_out=$(1) $(SCHEMA)

.PHONY: demo test test-seed lint docs stubs bench test-integration test-release constraints kernels

demo: .venv/has-mcnoma
	$(BIN)/mcnoma demo

# Compiles once, for all the processes that the tests start.
kernels: .venv/has-test
	$(BIN)/python -m compileall -q proto service client
	$(BIN)/python -m mcnoma_service.server.kernels

test: kernels
	$(PYTEST) -m "not slow"
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -q -n 2 tests/stages --cov  # as plain Python

# The solvers' property tests again, on other slots.
SEED ?= 1
test-seed: kernels
	MCNOMA_TEST_SEED=$(SEED) $(PYTEST) tests/service/solvers

lint: .venv/has-dev .venv-stubs/has-generator build/$(RELEASE)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/buf lint proto
	$(BIN)/buf breaking proto --against build/$(RELEASE)/proto
	$(BIN)/python -m tests.release.surface --against tests/release/surface.txt
	rm -rf build/stubs && mkdir -p build/stubs
	$(call protoc,build/stubs)
	for stub in build/stubs/mcnoma/v1/*; do cmp $$stub proto/$${stub#build/stubs/} || exit 1; done

# The manual as a site, in build/docs. It runs the tutorial, and any warning fails it.
docs: .venv/has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build -q -E --fail-on-warning docs build/docs

stubs: .venv-stubs/has-generator
	$(call protoc,proto)

# SECTIONS="solver rpc" runs a part.
bench: .venv/has-dev
	$(BIN)/python -m tests.benchmarks $(SECTIONS)

test-integration: .venv/has-dev kernels build/$(RELEASE)
	$(PYTEST) -m slow
	$(PYTEST) -m "not release" tests/integration

# Also needs the Debian packages in .ci/packages.txt.
test-release: .venv/has-dev kernels .venv-sionna/has-sionna $(RELEASES) build/b1bc75f/needs
	$(BIN)/pytest -q -m release tests/integration

# Moves every pin to its newest release. Intel Macs go unpinned where that has no wheel for them.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet -e '.[dev]'
	build/pins/bin/pip freeze --exclude-editable | sed -E \
		's/^(cryptography|llvmlite|numba|numpy|scs)==.*/&; sys_platform != "darwin" or platform_machine != "x86_64"/' \
		> constraints.txt

$(RELEASES): build/%:
	mkdir -p build
	git archive --prefix=$*/ --output=$@.tar $*
	tar -xf $@.tar -C build && rm $@.tar

# What that release depends on, and today's code does not.
build/b1bc75f/needs: | build/b1bc75f $(BIN)/python
	$(BIN)/python $(INSTALL) --target $@ hdrhistogram==0.10.8

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("mcnoma needs Python 3.11+: set PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/has-mcnoma: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -e .
	touch $@

# The extra `dev` holds the others.
.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -e '.[dev]'
	touch .venv/has-mcnoma .venv/has-test .venv/has-docs $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -e '.[$*]'
	touch $@

# Stubs refuse a runtime older than their generator, so that is an old one, kept apart.
.venv-stubs/has-generator:
	$(PYTHON) -m venv .venv-stubs
	.venv-stubs/bin/pip install --quiet --disable-pip-version-check \
		grpcio-tools==1.63.0 grpcio==1.63.0 protobuf==5.29.6
	touch $@

# Sionna, Stable-Baselines3 and torch are never dependencies, so they get an environment of their own.
.venv-sionna/has-sionna: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-sionna
	.venv-sionna/bin/python $(INSTALL) -e '.[gym]' torch==2.13.0 sionna-no-rt==2.2.0 \
		stable-baselines3==2.9.2
	touch $@
