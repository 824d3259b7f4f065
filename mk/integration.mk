# make test-integration   install missing packages, then test against the real Redis clients,
#                         twemproxy, Postfix, Squid, Prometheus, HAProxy and systemd's tools,
#                         and the module in real servers
# make test-deb           build the Debian packages, and test what is in them
#
# PYTEST_FLAGS='-k squid' chooses tests. The module is tested in Debian's Redis, and in each of
# SERVERS='PATH ...'. That is by default a valkey-server on PATH, or one that micromamba installs.
# It needs the postfix package, and stops rather than replace another mail server. The test with a
# running Postfix needs root.

NODE_CLIENTS := $(BUILD)/node
CONDA_VALKEY := $(BUILD)/valkey/bin/valkey-server
SERVERS ?= $(or $(shell command -v valkey-server),$(if $(shell command -v micromamba),$(CONDA_VALKEY)))

pytest = SF_BUILD=$(abspath $(BUILD)) SF_SERVERS='$(abspath $(SERVERS))' $(PYTHON) -B -m pytest \
	-p no:cacheprovider -q -ra $(PYTEST_FLAGS)

.PHONY: test-integration test-deb

test-integration: deps-integration $(NODE_CLIENTS)/installed $(filter $(CONDA_VALKEY),$(SERVERS))
	$(MAKE) $(PARALLEL) all man released
	$(pytest) tests/integration

test-deb: deps-integration deb
	SF_DEBS=$(abspath $(BUILD))/deb $(pytest) tests/integration/test_installed.py

$(NODE_CLIENTS)/installed: $(wildcard tests/integration/node/package*.json) | deps-integration
	mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error
	touch $@

# Not every platform has it. The tests then say that they were skipped.
$(CONDA_VALKEY):
	-micromamba create --yes --quiet --prefix $(abspath $(BUILD))/valkey -c conda-forge valkey-server
