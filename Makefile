# `make run` and `make test` each set up their own environment. They need Python 3.11+ and a C and C++ compiler.
PYTHON ?= python3
SCANNER := connectors/streamamp_connectors/_records/json_scan
COMPILED := pyproject.toml setup.py $(wildcard streamamp/*/*.pyx streamamp/*/*.pxi streamamp/*/*.h connectors/*/*/*.pyx $(dir $(SCANNER))*.h)

.PHONY: run demo accuracy test lint clean

run: .venv/.installed
	.venv/bin/streamamp estimate examples/flights.csv --field tailnum

demo: .venv/.installed
	.venv/bin/streamamp demo

accuracy: .venv/.installed
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[bench]"
	OPENBLAS_NUM_THREADS=1 .venv/bin/python benchmarks/accuracy

# Two workers, since much of the time goes to waiting for brokers. BLAS threads only get in the way.
test: .venv-dev/.installed
	OPENBLAS_NUM_THREADS=1 .venv-dev/bin/python -m pytest -n 2 --dist loadgroup $(TESTS)

lint: .venv-dev/.installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

clean:
	rm -rf .venv .venv-dev build dist *.egg-info streamamp/*/*.c streamamp/*/*.so
	rm -f $(SCANNER).cpp $(SCANNER).*.so connectors/*/kafka/*.c connectors/*/kafka/*.so

.venv/.installed: $(COMPILED)
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

# uv takes a third of pip's time, but does not read pip's settings, so it is used only on request.
INSTALLER ?= pip
install_with_pip = .venv-dev/bin/python -m pip install --quiet --disable-pip-version-check
install_with_uv = $(install_with_pip) uv && .venv-dev/bin/uv pip install --quiet \
	--python .venv-dev --compile-bytecode --reinstall-package streamamp

# PySpark is a large download, and of no use without Java.
.venv-dev/.installed: $(COMPILED)
	$(PYTHON) -m venv .venv-dev
	$(install_with_$(INSTALLER)) --editable ".[test,lint$(if $(shell command -v java),$(COMMA)spark)]"
	touch $@

COMMA := ,
