PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest
# The markers of tests that have a target of their own.
APART := docs or browser or mqtt or install or kernel or docker or waits or spice or captures or gateware or libraries or uno or pico or sweeps

.PHONY: serve test test-docs test-browser test-mqtt test-install test-lowest soak test-kernel test-arm64 test-docker test-waits test-captures test-gateware test-spice test-uno test-pico test-libraries test-sweeps lint bench fuzz docs clean

serve: .venv/.installed
	$(BIN)/chiprig serve $(ARGS)

test: lint
	$(PYTEST) -n auto -m "not ($(APART))" $(ARGS)

test-docs: .venv/.installed-dev
	$(PYTEST) -n auto -m docs tests/test_docs.py $(ARGS)

test-browser: .venv/.installed-dev
	$(PYTEST) -n auto -m browser tests/views $(ARGS)

test-mqtt: .venv/.installed-dev
	$(PYTEST) -n auto -m mqtt tests/views/mqtt $(ARGS)

test-install: .venv/.installed-dev
	$(PYTEST) -n auto tests/test_install.py $(ARGS)

test-kernel: .venv/.installed-dev
	$(PYTEST) -m kernel tests/kernel $(ARGS)

KERNEL ?= linux-image-arm64
test-arm64: .venv/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m arm64.boot $(KERNEL) tests/arm64/suite.sh $(ARGS)

test-docker: .venv/.installed-dev
	$(PYTEST) -m docker tests/docker $(ARGS)

test-captures: .venv/.installed-dev
	CAPTURES="$(CAPTURES)" $(PYTEST) -n auto -m captures tests/captures $(ARGS)

test-gateware: .venv/.installed-dev .venv/.installed-gateware-tests
	$(PYTEST) -n auto -m gateware tests/gateware $(ARGS)

test-spice: .venv/.installed-dev
	$(PYTEST) -n auto -m spice tests/chips/test_spice.py $(ARGS)

test-uno: .venv/.installed-dev
	$(PYTEST) -n auto -m uno tests/ports/mcu $(ARGS)

test-pico: .venv/.installed-dev .venv/.installed-pico
	$(PYTEST) -n auto -m pico tests/ports/mcu/pico $(ARGS)

test-libraries: .cache/libraries/.installed
	$(PYTEST) -n auto -m libraries tests/libraries $(ARGS)

ROUNDS ?= 200
test-waits: .venv/.installed-dev
	ROUNDS=$(ROUNDS) $(PYTEST) -m waits tests/ports/vdev/clock --timeout=$$((120 + 20 * $(ROUNDS))) $(ARGS)

# Each careful driver is swept SWEEPS times. With 1, its twins meet only some of the cases.
SWEEPS ?= 20
test-sweeps: .venv/.installed-dev
	ROUNDS=$(SWEEPS) $(PYTEST) -n auto -m sweeps --timeout=$$((240 + 120 * $(SWEEPS))) $(ARGS)

# The tests that lean most on a dependency, with each dependency at its floor.
test-lowest: .cache/lowest/.installed
	.cache/lowest/bin/python -m pytest -n auto $(ARGS) \
		tests/cli/test_usage.py tests/cli/test_commands.py tests/cli/test_status.py \
		tests/clients/test_link.py tests/clients/test_smbus.py tests/chips/test_lt3745.py \
		tests/ports/test_tcp.py tests/views/mqtt/test_bridge.py tests/views/timeline/test_vcd.py \
		tests/views/web/test_api.py tests/views/web/test_streams.py

soak: .venv/.installed-dev
	$(BIN)/python tests/soak.py $(ARGS)

lint: .venv/.installed-dev .cache/mypy/chiprig
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=.cache/mypy $(BIN)/mypy -p chiprig
	$(BIN)/lint-imports

bench: .venv/.installed-bench .venv/.installed-pico
	$(BIN)/python benchmarks/run.py $(ARGS)

fuzz: .venv/.installed-dev .venv/.installed-fuzz
	$(BIN)/python tests/fuzz.py $(ARGS)

docs: .venv/.installed
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv .cache build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# spidev comes only as source. With no compiler it is left out, and its tests skip.
.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip install --quiet spidev 2>/dev/null || echo "could not build spidev"
	touch .venv/.installed $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch .venv/.installed $@

.cache/lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/lowest.py > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --requirement $(@D)/floors.txt --editable . \
		httpx hypothesis pytest pytest-asyncio pytest-timeout pytest-xdist
	touch $@

# RPi.GPIO and rpi-lgpio have one name. onoff's addon is built against this Node's own headers.
.cache/libraries/.installed: .venv/.installed-dev .venv/.installed-libraries
	$(BIN)/python -m pip install --quiet --upgrade --target $(@D)/site-packages RPi.GPIO==0.7.1
	npm_config_nodedir=$$(node -p 'path.resolve(process.execPath, "../..")') \
		npm install --prefix $(@D) --no-save --no-package-lock --no-audit --no-fund onoff@6.0.3
	touch $@

# mypy cannot follow setuptools' package-dir, so it is shown the installed layout through links.
.cache/mypy/chiprig:
	mkdir -p $@
	ln -s ../../../clients ../../../emulator ../../../protocols $@
