PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench clean

demo: $(BIN)/.installed
	mkdir -p build/demo
	$(BIN)/tfrcore simulate build/demo/mock.csv --n 10000 --seed 1
	$(BIN)/tfrcore fit build/demo/mock.csv --mass-limit 5.736 --seed 1 --plot build/demo/fit.png

test: $(BIN)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile -m "not emulated and not gpu and not slow"

bench: $(BIN)/.installed
	$(BIN)/pytest benchmarks --benchmark-columns=median,iqr,rounds

clean:
	rm -rf .venv build

$(BIN)/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[plot,dev]"
	touch $@
