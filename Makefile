# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
CXX_FILES := $(shell find cpp -name '*.cpp' -o -name '*.hpp')

.PHONY: demo docs test lint format sanitize test-browser test-external test-slurm test-container

demo: .venv/app
	$(BIN)/lhmrpf demo demo

docs: .venv/docs-tools
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/manual
	@echo "The manual: build/manual/index.html"

test: .venv/test-tools
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# These need Chromium, and Connectome Workbench.
test-browser: .venv/test-tools
	$(BIN)/python -m pytest -m browser
test-external: .venv/test-tools .venv/external-tools
	$(BIN)/python -m pytest -m external

# These need root.
test-slurm: .venv/test-tools
	bash .ci/slurm
test-container: .venv/test-tools
	bash .ci/container

lint: .venv/lint-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)

format: .venv/lint-tools
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_FILES)

sanitize:
	set -e; for kind in address,undefined thread; do \
	  cmake -S . -B build/$${kind%,*} -DLHMRPF_SANITIZE=$$kind -DLHMRPF_WERROR=ON; \
	  cmake --build build/$${kind%,*} --parallel 2; \
	  build/$${kind%,*}/stress; \
	done

$(BIN)/python:
	@echo "Making a Python environment in .venv"
	$(PYTHON) -m venv .venv

.venv/libraries: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the Python libraries"
	@$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --constraint constraints.txt --requirement $@.txt
	@touch $@

.venv/app: .venv/libraries CMakeLists.txt $(CXX_FILES)
	@echo "Compiling the sampler for each kind of processor. This takes a minute or two, and prints nothing"
	$(PIP) --editable .
	@touch $@

# The extras are read out of pyproject.toml, since asking pip for .[test] would compile the core again.
.venv/%-tools: .venv/app
	$(PIP) $$($(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'])")
	touch $@
