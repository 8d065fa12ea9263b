PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TEST_TOOLS := httpx hypothesis playwright pytest pytest-xdist

.PHONY: demo test test-docs test-web test-wifi test-faults test-slow test-labels test-newest test-oldest test-trixie test-arm64 test-access-point test-boot bundles update fuzz lint lint-web clean

demo: $(VENV)/.base
	$(BIN)/overhear demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

# Runs the manual's examples. `make test` checks its links, paths and command lines.
test-docs: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow tests/docs

# The dashboard in Chromium (the system's, which plays H.264), and the API under schemathesis.
test-web: $(VENV)/.dev
	$(BIN)/pytest -q -m slow tests/basestation/web

# Real processes in network namespaces, and on Linux's 802.11 stack in QEMU. As root it installs the tools.
test-wifi: $(VENV)/.dev
	tests/system/wifi/run.sh $(VENV) $(CHECKS)

# Real processes under kill -9, an outage and a full disk, a camera of the first release, and the
# seeded fault simulation.
FAULT_RUNS ?= 1000
test-faults: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow tests/system/faults tests/system/released
	$(BIN)/python -m tests.system.faults $(FAULT_RUNS)

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -m slow

# Labels with a real detector, on FOOTAGE of people who come and go. The export needs 2 GB of disk.
test-labels: $(VENV)/.dev build/detr/model.onnx
	DETECTOR=build/detr FOOTAGE=$(FOOTAGE) $(BIN)/pytest -q -s -m slow tests/basestation/labels

build/detr/model.onnx: tests/basestation/labels/export_model.py
	$(PYTHON) -m venv build/export
	build/export/bin/python -m pip install --quiet torch==2.13.0 transformers timm onnx
	build/export/bin/python $< $(@D)

FUZZ_SECONDS ?= 30
fuzz: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet atheris
	$(BIN)/python -m tests.system.fuzz $(FUZZ_SECONDS)

# The quick suite on the newest Python and today's libraries. A deprecation that our code meets is an error.
NEWEST_PYTHON ?= python3.14
OURS := (shared_proto|node_agent|basestation|overhear)
STRICT := DeprecationWarning PendingDeprecationWarning FutureWarning UserWarning RuntimeWarning
test-newest: | $(VENV)-newest/bin/python
	$(VENV)-newest/bin/python -m pip install --quiet --upgrade --upgrade-strategy eager --editable ".[base]" $(TEST_TOOLS)
	$(VENV)-newest/bin/pytest -q -n 2 -o "filterwarnings=$$(printf 'error::%s:$(OURS)\n' $(STRICT))"

# The quick suite with every dependency at its floor. Some floors have no wheels past Python 3.11.
OLDEST_PYTHON ?= python3.11
test-oldest: $(VENV)-oldest/.ready
	$(VENV)-oldest/bin/pytest -q -n 2

# All but the dashboard's tests again, with the library versions of Raspberry Pi OS Trixie.
test-trixie: $(VENV)-trixie/.ready
	$(VENV)-trixie/bin/pytest -q -n 2 --ignore tests/basestation/web

test-arm64: $(VENV)/.base
	PYTHON=$(abspath $(BIN))/python tests/system/pi/arm64.sh build/arm64

test-access-point: $(VENV)/.base
	rm -rf build/access-point
	$(BIN)/python -m overhear init build/access-point/site --country DE >/dev/null
	$(BIN)/python -m overhear network build/access-point/site/base.toml --out build/access-point
	tests/system/wifi/lab.sh -t 900 -o build/access-point tests/system/pi/access_point.sh

# ACCEL=kvm makes it several times faster.
test-boot: $(VENV)/.base
	PYTHON=$(abspath $(BIN))/python tests/system/pi/boot/run.sh build/boot

# IMAGE is the stock Raspberry Pi OS Lite (64-bit) that the cards are flashed from.
bundles: $(VENV)/.base
	PYTHON=$(BIN)/python deploy/build-bundle.sh both "$$IMAGE"

# SITE is the folder from `overhear init`, whose key signs the file.
update: $(VENV)/.base
	$(BIN)/overhear update "$${SITE:?give the folder of your site: make update SITE=DIR}"

lint: $(VENV)/.dev lint-web
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Biome, and the dashboard's JSDoc types against the API's schema. Only this target needs Node.js.
lint-web: $(VENV)/.base node_modules/.ready
	PATH=$(abspath $(BIN)):$$PATH npm run --silent lint

node_modules/.ready: package-lock.json
	@command -v npm >/dev/null || { echo "Checking the dashboard needs Node.js 18 or later, with npm (on Debian: apt install npm)." >&2; exit 1; }
	npm ci --no-audit --no-fund --ignore-scripts --engine-strict
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp per extra, so that the demo does not wait for the test tools.
$(VENV)/.base $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)-trixie/.ready: pyproject.toml deploy/trixie-versions.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint deploy/trixie-versions.txt --editable ".[base]" $(TEST_TOOLS)
	touch $@

$(VENV)-newest/bin/python:
	$(NEWEST_PYTHON) -m venv $(VENV)-newest

# Typer's floor sets no limit on click, but works only with the click of its own day.
$(VENV)-oldest/.ready: pyproject.toml
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	sed -n 's/^ *"\([a-z0-9-]*\)>=\([0-9.]*\)",.*/\1==\2/p' pyproject.toml >$(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/floors.txt --editable ".[base]" 'click<8.2' $(TEST_TOOLS)
	touch $@

clean:
	rm -rf build node_modules $(VENV)-newest $(VENV)-oldest $(VENV)-trixie $(VENV) .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache
