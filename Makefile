PYTHON ?= python3
# On Linux, PyPI's torch brings gigabytes of CUDA. Name a CPU index to avoid it: make test TORCH_INDEX=URL
TORCH_INDEX ?=
BIN := .venv/bin
# Python compiles the few modules that it imports; pip would compile all of them.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
# Without its cached bytecode, each new process would spend seconds compiling its imports again.
unexport PYTHONDONTWRITEBYTECODE
CORE := .venv/.core
READY := .venv/.installed

.PHONY: install demo test quick lint kernels docs figures results rows policies

install: $(READY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# A venv that uv made has no pip.
$(BIN)/pip3: | $(BIN)/python
	$(BIN)/python -m ensurepip || uv pip install --python $(BIN)/python pip

$(CORE): pyproject.toml | $(BIN)/pip3
	$(INSTALL) --editable .
	touch $@

$(READY): pyproject.toml | $(BIN)/pip3
	$(INSTALL) torch==2.13.0 $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX))
	$(INSTALL) --editable ".[dev]"
	touch $@ $(CORE)

demo: $(CORE)
	$(BIN)/ris-agents leaderboard --tasks small,blocked --fraction 0.02 --workers 1 --out out/demo

test: $(READY)
	$(MAKE) --jobs 2 --no-print-directory kernels lint docs
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2 --dist worksteal

quick: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2 --dist worksteal -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kernels: $(READY)
	$(BIN)/ris-oracle compile

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

figures: $(READY)
	$(BIN)/ris-oracle figure all --out out/figures
	cp out/figures/*.png out/figures/*.csv docs/figures/
	(sed '/^| Fig\. |/,$$d' docs/study.md; cat out/figures/claims.md) > out/study.md && mv out/study.md docs/study.md

results: $(CORE)
	$(BIN)/ris-oracle leaderboard --page docs/results.md --readme README.md

rows: $(READY)
	$(BIN)/ris-agents leaderboard --only policy
	$(BIN)/ris-agents leaderboard --only wmmse,manifold,sdr --workers 1
	$(BIN)/ris-agents leaderboard --only agents,clones --runs out/runs
	$(BIN)/ris-agents leaderboard --only ao --ao 24 --tasks blocked,classic,small --workers 1
	$(BIN)/ris-agents leaderboard --only tables --page docs/results.md
	$(BIN)/ris-oracle publish out/leaderboard --ours --replace
	$(MAKE) --no-print-directory results

policies: $(READY)
	for env in RISCellFree-v0 RISCellFreeBlocked-v0; do \
		$(BIN)/ris-agents train out/learning/$$env/direct --env $$env --algorithm direct --seed 0 --threads 1 && \
		cp out/learning/$$env/direct/policy.npz agents/shipped/$$env.npz || exit 1; \
	done
	for task in links tight large joint fair team sequential small lossy efficiency pilots positions feedback dense mobile classic; do \
		$(BIN)/python -c "from agents.training.recipes import trained; trained('out/runs', '$$task', 'direct')" && \
		cp out/runs/$$task/direct/policy.npz agents/shipped/$$task.npz || exit 1; \
	done
