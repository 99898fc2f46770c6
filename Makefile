# Every target sets up .venv by itself. Choose its interpreter with `make demo PYTHON=python3.13`.

PYTHON ?=
JOBS ?= 2
ARGS ?=

RUN := .venv/bin/python
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
IDENTITY := -c 'import os, sys; print(os.path.realpath(sys.base_prefix), sys.version_info[:2])'
CANDIDATES := $(if $(PYTHON),"$(PYTHON)",python3 python python3.14 python3.13 python3.12 python3.11)

# $(call install,EXTRA) installs jtr with that extra, unless the same pyproject.toml was installed
# from the same folder. An install that was cut short leaves .venv/unfinished, and starts afresh.
define install
@set -e; stamp=".venv/installed-$(or $(1),jtr)"; state="$$(pwd -P; cksum < pyproject.toml)"; \
if [ "$$(cat $$stamp 2>/dev/null)" != "$$state" ]; then \
    echo "Installing jtr$(if $(1),[$(1)]) into .venv ..."; \
    touch .venv/unfinished; \
    $(RUN) -m pip install --quiet --disable-pip-version-check --editable ".$(if $(1),[$(1)])"; \
    printf '%s\n' "$$state" > $$stamp; \
    rm .venv/unfinished; \
fi
endef

.PHONY: help demo test test-lowest test-newest lint notebooks venv
.NOTPARALLEL:

help:
	@echo "make demo        fit a travelling wave and draw it"
	@echo "make test        run the tests; JOBS=4 and ARGS='-k plot' go to pytest"
	@echo "make test-lowest run them with the lowest versions that pyproject.toml allows"
	@echo "make test-newest run them with the newest Python found, and the newest JAX"
	@echo "make lint        check the style and the types"
	@echo "make notebooks   run the notebooks and store their outputs"

demo: venv
	$(call install,)
	$(RUN) -m jtr demo $(ARGS)
	@echo "To have the jtr command in this shell: . .venv/bin/activate"

test: venv
	$(call install,test)
	$(RUN) -m pytest -n $(JOBS) $(ARGS)

test-lowest test-newest:
	PYTHON="$(PYTHON)" .ci/test_versions $(@:test-%=%) -n $(JOBS) $(ARGS)

lint: venv
	$(call install,lint)
	$(RUN) -m ruff format --check .
	$(RUN) -m ruff check .
	$(RUN) -m mypy

notebooks: venv
	$(call install,test)
	$(RUN) -m experiments.notebooks $(ARGS)

venv:
	@set -e; \
	if [ ! -e .venv/unfinished ] && $(RUN) $(RECENT) 2>/dev/null \
	    $(if $(PYTHON),&& [ "$$($(RUN) $(IDENTITY))" = "$$("$(PYTHON)" $(IDENTITY) 2>/dev/null)" ]) \
	    && { $(RUN) -c 'import pip' || $(RUN) -m ensurepip; } >/dev/null 2>&1; then exit 0; fi; \
	found=; \
	for python in $(CANDIDATES); do \
	    if "$$python" $(RECENT) 2>/dev/null; then found=$$python; break; fi; \
	done; \
	if [ -z "$$found" ]; then \
	    tried="$(or $(PYTHON),python3)"; \
	    echo "jtr needs Python 3.11 or later, but $$tried is $$("$$tried" -V 2>&1 | grep '^Python' || echo missing)." >&2; \
	    echo "Install a newer one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.11" >&2; \
	    exit 1; \
	fi; \
	found=$$("$$found" -c 'import os, sys; print(os.path.realpath(sys.executable))'); \
	echo "Creating .venv with $$("$$found" -V) ..."; \
	mkdir -p .venv; \
	if ! "$$found" -m venv --clear .venv; then \
	    touch .venv/unfinished; \
	    echo "$$found could not create .venv. On Debian or Ubuntu, install python3-venv." >&2; \
	    exit 1; \
	fi
