PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Packages are compiled on first import, which is far quicker than compiling them all, so that must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench test-lowest test-mmdet

demo: $(VENV)/.core
	$(BIN)/mpd demo --panel small

# Tests of one file share their models, so each file stays in one process.
test: lint docs
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -rs --numprocesses logical --maxprocesses 4 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any broken link or anchor fails the build.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build

# `make bench ONLY="score startup"` measures some of the figures.
bench: $(VENV)/.bench
	$(BIN)/python -m scripts.bench $(ONLY)

# Each lower bound of setup.cfg is installed exactly. `make test-lowest ONLY=tests/io` runs some of the tests.
test-lowest: $(VENV)-lowest/.lowest
	OMP_NUM_THREADS=1 $(VENV)-lowest/bin/pytest -q -rs $(ONLY)

# In an environment of its own, since it holds setuptools back.
test-mmdet:
	$(MAKE) VENV=$(VENV)-mmdet $(VENV)-mmdet/.dev
	scripts/install_mmdet.sh $(VENV)-mmdet/bin/python
	OMP_NUM_THREADS=1 $(VENV)-mmdet/bin/pytest -q tests/annotators/subjects/test_mmdet.py

$(VENV)/.core: setup.cfg pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --no-compile --editable .
	touch $@

# --no-deps keeps a second build of OpenCV from overwriting the headless one.
$(VENV)/.dev: setup.cfg pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --no-compile --editable '.[dev,ray,train,yolo]'
	$(BIN)/pip install --no-compile --no-deps pyiqa==0.1.16 lmms-eval==0.7.3 decord evaluate loguru python-dotenv pytz
	touch $@ $(VENV)/.core

$(VENV)/.bench: $(VENV)/.core
	$(BIN)/pip install --no-compile numba simsimd stringzilla
	$(BIN)/pip install --no-compile --no-deps imagecorruptions-imaug==1.1.5 albumentations==2.0.8 albucore==0.0.24
	touch $@

# uv, since pip is slow to find test tools that are old enough for these versions.
$(VENV)-lowest/.lowest: setup.cfg pyproject.toml
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install uv
	sed -n 's/^    \([A-Za-z0-9_-]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg > $(@D)/lowest.txt
	$(@D)/bin/uv pip install --python $(@D) --constraint $(@D)/lowest.txt --editable '.[dev,ray,train,yolo]'
	touch $@
