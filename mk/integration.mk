# make test-integration   install missing packages, then test against the real Redis clients,
#                         twemproxy, Postfix, Squid, Prometheus, HAProxy and systemd's tools
# make test-deb           build the Debian packages, and test what is in them
#
# PYTEST_FLAGS='-k squid' chooses tests.

NODE_CLIENTS := $(BUILD)/node

pytest = SF_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest -p no:cacheprovider -q -ra \
	$(PYTEST_FLAGS)

.PHONY: test-integration test-deb

test-integration: deps-integration $(NODE_CLIENTS)/installed
	$(MAKE) -j$(JOBS) all man
	$(pytest) tests/integration

test-deb: deps-integration deb
	SF_DEBS=$(abspath $(BUILD))/deb $(pytest) tests/integration/test_installed.py

$(NODE_CLIENTS)/installed: $(wildcard tests/integration/node/package*.json) | deps-integration
	mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error
	touch $@
