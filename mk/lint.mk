# make lint           every check below; `make deps-lint` installs the tools
# make lint-format    clang-format; `make format` applies it
# make lint-tidy      clang-tidy, on the files changed since they last passed
# make lint-shell     shellcheck
# make lint-python    flake8 and mypy
# make lint-structure no circle between object files, no use of a higher room or of another program
# ONLY='daemon/% tests/daemon/%' narrows the first four to the files that match.

ONLY ?= %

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

TIDY_FLAGS = $(SF_CPPFLAGS) $(ASSERTIONS) $(if $(filter %.c,$<),-std=c11,-std=c++20) \
	$(call isa_flags,$<)

# The analyzer's budget for each function. Its default, 225,000, takes more than twice as long, all
# in the few functions whose paths no budget covers. In the tests and the benchmarks, assertions and
# templates make most functions such.
ANALYZER_STEPS = $(if $(filter tests/% bench/%,$<),20000,75000)

$(BUILD)/tidy/%.ok: % .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(TIDY_FLAGS) -fno-caret-diagnostics \
		-Xclang -analyzer-config -Xclang max-nodes=$(ANALYZER_STEPS)
	@$(CC) $(TIDY_FLAGS) -MM -MP -MT $@ -MF $(@:.ok=.d) $<
	@touch $@

-include $(patsubst %.ok,%.d,$(wildcard $(TIDY_STAMPS)))
