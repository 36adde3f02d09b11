# docs/install.md describes these targets.

ACTIVE := $(shell scripts/active_python.sh)
PYTHON := $(or $(ACTIVE),.venv/bin/python)
JOBS ?= 2
BENCHMARKS := simulation levels real_studies scd14 verdicts ranks novelty \
	classes mislabels single_taxa signatures strata nested trials advice curves survival screening checks \
	bad_samples depth renumbering sample_size speed against_release scale waiting
# Keeps each check's output in one piece. The make that macOS ships is too old for it.
IN_ONE_PIECE := $(if $(filter output-sync,$(.FEATURES)),--output-sync=target)

.PHONY: demo test lint types pytest lane-2024.10 installs conda benchmarks
.PHONY: set-up-demo set-up-test set-up-benchmarks

demo: set-up-demo
	@"$(PYTHON)" scripts/demo.py demo

# The quickest check comes first. The slow ones each have an environment, and so a kernel cache, of their own.
# ALSO names further targets to run beside them. They fill the cores, so the libraries' own threads would only
# spin, and each `qiime` command would compile the package's modules again if Python could not cache them.
test: lint
	@env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		$(MAKE) --no-print-directory --keep-going --jobs=$(JOBS) $(IN_ONE_PIECE) --assume-old=set-up-test \
		pytest $(ALSO) installs lane-2024.10 types

lint: set-up-test
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .

types: set-up-test
	"$(PYTHON)" -m mypy

pytest: set-up-test
	"$(PYTHON)" -m pytest -q --numprocesses=$(JOBS) --dist=loadfile

lane-2024.10: set-up-test
	scripts/lane.sh

conda:
	scripts/conda.sh

installs: set-up-test
	"$(PYTHON)" -m pytest -q -m installs tests/packaging

benchmarks: set-up-benchmarks
	for name in $(BENCHMARKS); do "$(PYTHON)" -m benchmarks.$$name || exit; done

set-up-demo set-up-test set-up-benchmarks: set-up-%:
	@scripts/set_up.sh $* "$(ACTIVE)"
