# make lint           every check below; `make deps-lint` installs the tools
# make lint-format    clang-format; `make format` applies it
# make lint-tidy      clang-tidy, on the files changed since they last passed
# make lint-shell     shellcheck
# make lint-python    flake8 and mypy
# make lint-structure no circle between object files, no call into a higher room, no name twice
# ONLY='daemon/% tests/store%' narrows the first four to the files that match.

ONLY ?= %
# Debian's Python modules belong to Debian's interpreter, which may not be first on PATH.
PYTHON ?= /usr/bin/python3

TREE := $(shell find .ci bench client common daemon debian module proto scripts tests -type f \
	-not -path '*/node_modules/*' -not -path '*/seeds/*' -not -path 'debian/*/*' 2>/dev/null)
LINTED = $(sort $(filter $(ONLY),$(TREE)))
C_FILES = $(filter %.c %.h %.cc %.cpp %.hh %.hpp,$(LINTED))
PYTHON_FILES = $(filter %.py,$(LINTED))
SHELL_FILES = $(shell grep -lIE '^.(!/.*\b(ba)?sh| shellcheck shell=.*)$$' /dev/null $(LINTED))
TIDY_STAMPS = $(patsubst %,$(BUILD)/tidy/%.ok,$(filter-out %.h %.hh %.hpp $(FOREIGN),$(C_FILES)))

.PHONY: lint format lint-format lint-tidy lint-shell lint-python lint-structure

lint: lint-format lint-shell lint-python lint-structure lint-tidy

format:
	clang-format -i $(C_FILES)

lint-format:
	@$(if $(C_FILES),clang-format --dry-run --Werror $(C_FILES))
	@echo "clang-format: $(words $(C_FILES)) files are clean"

lint-shell:
	@$(if $(SHELL_FILES),shellcheck --external-sources $(SHELL_FILES))
	@echo "shellcheck: $(words $(SHELL_FILES)) files are clean"

lint-python:
	@$(if $(PYTHON_FILES),$(PYTHON) -m flake8 --max-line-length=100 $(PYTHON_FILES))
	@$(if $(PYTHON_FILES),$(PYTHON) -m mypy --strict --cache-dir=$(BUILD)/mypy $(PYTHON_FILES))
	@echo "flake8 and mypy: $(words $(PYTHON_FILES)) files are clean"

lint-structure: $(sort $(SHARED_OBJECTS) $(DAEMON_OBJECTS) $(MODULE_OBJECTS) $(CLI_OBJECTS) \
		$(ENTROPY_OBJECTS))
	@$(PYTHON) scripts/structure.py $(BUILD)/obj \
		$(filter client/% common/% daemon/% module/% proto/%,$(filter %.c %.h,$(TREE)))

lint-tidy: $(TIDY_STAMPS)
	@echo "clang-tidy: $(words $^) files are clean"

tidy_flags = $(SF_CPPFLAGS) $(if $(filter %.c,$(1)),-std=c11,-std=c++20) $(call isa_flags,$(1))

# Every check runs on the tests and benchmarks too, but the analyzer follows fewer paths there:
# assertions and templates multiply them.
ANALYZER_BUDGET = $(if $(filter tests/% bench/%,$<),-Xclang -analyzer-config -Xclang max-nodes=20000)

$(BUILD)/tidy/%.ok: % .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(call tidy_flags,$<) $(ANALYZER_BUDGET) -fno-caret-diagnostics
	@$(CC) $(call tidy_flags,$<) -MM -MP -MT $@ -MF $(@:.ok=.d) $<
	@touch $@

-include $(wildcard $(TIDY_STAMPS:.ok=.d))
