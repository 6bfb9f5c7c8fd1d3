PYTHON ?= python3
# On Linux, PyPI's torch brings gigabytes of CUDA. Name a CPU index to avoid it: make demo TORCH_INDEX=URL
TORCH_INDEX ?=
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install demo test figures results policies

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0 $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX))
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/ris-agents compare --env RISCellFreeBlocked-v0 --methods fast,ao --episodes 16 --steps 2 --out out/demo

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -c "from oracle.running.executors import warm_up; warm_up()"
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2 --dist worksteal

figures: $(READY)
	$(BIN)/ris-oracle figure all --out out/figures
	cp out/figures/*.png out/figures/*.csv docs/figures/
	(sed '/^| Fig\. |/,$$d' docs/study.md; cat out/figures/claims.md) > out/study.md && mv out/study.md docs/study.md

results: $(READY)
	$(BIN)/python examples/benchmark_learning.py --page docs/results.md

policies: $(READY)
	for env in RISCellFree-v0 RISCellFreeBlocked-v0; do \
		$(BIN)/ris-agents train out/learning/$$env/direct --env $$env --algorithm direct --seed 0 --threads 1 && \
		cp out/learning/$$env/direct/policy.npz agents/shipped/$$env.npz || exit 1; \
	done
