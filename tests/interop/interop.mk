# `make test-interop`: the adapters against the real GNU Radio and Sionna, and the core tests on
# numpy 1.24. Each peer has its own environment: Debian's GNU Radio is built on numpy 1.24, and
# Sionna needs a newer one.

SYSTEM_PYTHON := /usr/bin/python3
GNURADIO_VENV := .venv-gnuradio
SIONNA_VENV := .venv-sionna
NUMPY_1_24_TESTS := tests/blocks tests/predictors tests/chains tests/analysis tests/test_contract.py
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
APT := $(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300

.PHONY: test-interop test-gnuradio test-sionna

test-interop: test-gnuradio test-sionna

test-gnuradio: $(GNURADIO_VENV)/.installed
	$(GNURADIO_VENV)/bin/python -m pytest --numprocesses auto -m "not slow" \
		$(NUMPY_1_24_TESTS) tests/interop/test_gnuradio.py

test-sionna: $(SIONNA_VENV)/.installed
	$(SIONNA_VENV)/bin/python -m pytest tests/interop/test_sionna.py tests/interop/test_sionna_tables.py

$(GNURADIO_VENV)/.installed: pyproject.toml
	$(SYSTEM_PYTHON) -c 'import ensurepip, gnuradio.gr' 2>/dev/null || { \
		$(APT) update && $(APT) install --no-install-recommends gnuradio python3-venv; }
	$(SYSTEM_PYTHON) -m venv --system-site-packages $(GNURADIO_VENV)
	$(GNURADIO_VENV)/bin/pip install --quiet --editable '.[testing]' pytest pytest-xdist \
		"numpy==$$($(SYSTEM_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	touch $@

$(SIONNA_VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(SIONNA_VENV)
	$(SIONNA_VENV)/bin/pip install --quiet --constraint constraints.txt \
		--editable '.[testing]' pytest sionna-no-rt
	touch $@
