# make deps           install the packages that the build needs and the machine lacks
# make deps-GROUP     the same for demo, test, fuzz, bench, integration, lint, deb, aarch64 or all
# make demo           install missing packages, build, and show the daemon at work

.PHONY: deps demo

deps: deps-build

deps-%:
	@scripts/deps $*

demo: deps-demo
	@echo "Building..."
	@$(MAKE) -j$(JOBS) --silent --no-print-directory all
	@scripts/demo $(BUILD)
