# make deps           install the packages that the build needs and the machine lacks
# make deps-GROUP     the same for demo, cluster-demo, test, fuzz, bench, integration, released,
#                     lint, deb, aarch64 or all
# make demo           install missing packages, build, and show the daemon at work
# make cluster-demo   the same for the module: a cluster of six Redis servers, and a failover

.PHONY: deps demo cluster-demo

deps: deps-build

deps-%:
	@scripts/deps $*

demo cluster-demo: %: deps-%
	@echo "Building..."
	@$(MAKE) $(PARALLEL) --silent --no-print-directory all
	@scripts/$@ $(BUILD)
