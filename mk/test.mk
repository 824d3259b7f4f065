# make check             build and run every suite, installing nothing
# make check-NAME        the suite in a file NAME_test.c alone
# make sanitize          the same suites under AddressSanitizer and UndefinedBehaviorSanitizer
# make sanitize-threads  the suites with threads, under ThreadSanitizer; THREADED_SUITES picks others
#
# SF_MODEL_RUNS=1000 make check-model   runs the model-based test for longer
#
# `make test` and `make check` try the very programs that are installed and benchmarked, so
# SF_ASSERT is off in them. It is on under the sanitizers, in the fuzzers and on aarch64, and in
# `make check BUILD=build/asserted CPPFLAGS=-DSF_ASSERTIONS`.

SUITE_SOURCES := $(wildcard tests/*/*_test.c tests/*/*/*_test.c)
SUITES := $(sort $(patsubst %_test.c,%,$(notdir $(SUITE_SOURCES))))
THREADED_SUITES ?= $(filter cli_find limits model protocol reconfigure redis server session% stall \
	store%,$(SUITES))
SLOW_SUITES := table model store_fault cli_blocklist journal filter
# The targets that run these suites. The slow ones are first, so that none is left to run alone.
checks = $(addprefix check-,$(filter $(1),$(SLOW_SUITES)) $(filter-out $(SLOW_SUITES),$(1)))

PRELOADS := $(patsubst tests/preload/%.c,$(BUILD)/tests/%.so,$(wildcard tests/preload/*.c))
TEST_SUPPORT := $(BUILD)/obj/tests/support.a
# In a cross build, scripts that start the programs under EMULATOR stand in for them.
RUNNABLE := $(BUILD)$(if $(EMULATOR),/emulated)

ASSERTIONS := -DSF_ASSERTIONS
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
RACES := $(abspath $(BUILD))/threads/races
# $(call instrumented_make,NAME,FLAGS) builds in build/NAME/. Nothing is inlined by force there:
# with a check on every access, the table's kernels would take ten times as long to compile.
instrumented_make = $(MAKE) $(PARALLEL) BUILD=$(BUILD)/$(1) CFLAGS='-O1 -g $(2)' \
	CPPFLAGS='$(CPPFLAGS) $(ASSERTIONS) -Dalways_inline='

.PHONY: test check preloads sanitize sanitize-threads

test: deps-test
	$(MAKE) $(PARALLEL) check

check: $(call checks,$(SUITES))

preloads: $(PRELOADS)

# Suites that drive the real programs find them through SF_BUILD.
check-%: $(BUILD)/tests/%_test all preloads $(PROGRAMS:$(BUILD)/%=$(RUNNABLE)/%)
	SF_BUILD=$(abspath $(RUNNABLE)) $(EMULATOR) $<

$(BUILD)/emulated/%: $(BUILD)/%
	@mkdir -p $(@D)
	printf '#!/bin/sh\nexec %s "$$@"\n' '$(EMULATOR) $(abspath $<)' >$@
	chmod +x $@

sanitize:
	+ASAN_OPTIONS=detect_stack_use_after_return=1 \
		$(call instrumented_make,sanitize,$(SANITIZERS)) check

# Reports go to files, since no test sees the exit status of a daemon that it kills. It takes clang,
# whose runtime is linked in: a preloaded write would hide from gcc's what orders two threads.
sanitize-threads:
	$(RM) -r $(RACES) && mkdir -p $(RACES)
	+TSAN_OPTIONS=log_path=$(RACES)/report $(call instrumented_make,threads,-fsanitize=thread) \
		CC=clang $(call checks,$(THREADED_SUITES)); \
	status=$$?; ! grep -rh '' $(RACES) && exit $$status

$(BUILD)/obj/tests/%.o: WARNINGS := -Wall -Wextra
$(BUILD)/obj/tests/model/%.o: WARNINGS += -Wno-missing-field-initializers

# Archives, so that a suite or a fuzzer links only the parts of the programs that it calls.
PROGRAM_PARTS := $(BUILD)/obj/programs.a
$(PROGRAM_PARTS): $(filter-out %/main.o,$(sort $(DAEMON_OBJECTS) $(CLI_OBJECTS) $(ENTROPY_OBJECTS)))
$(TEST_SUPPORT): $(call objects,tests/support/*.c)
$(TEST_SUPPORT) $(PROGRAM_PARTS):
	$(RM) $@
	$(AR) rcs $@ $^

$(foreach source,$(SUITE_SOURCES),\
	$(eval $(BUILD)/tests/$(notdir $(source:.c=)): $(call objects,$(source))))
$(BUILD)/tests/model_test: $(call objects,tests/model/*.c)

$(SUITES:%=$(BUILD)/tests/%_test): $(TEST_SUPPORT) $(PROGRAM_PARTS) $(CORE)
	@mkdir -p $(@D)
	$(LINK) $(filter %.o,$^) $(TEST_SUPPORT) $(PROGRAM_PARTS) $(CORE) \
		$(call libs,check $(DAEMON_PACKAGES) $(CLIENT_PACKAGES)) $(CORE_LIBS)

# No sanitizer goes into what is preloaded: it has to work in any daemon.
$(BUILD)/tests/%.so: tests/preload/%.c $(wildcard tests/preload/*.h)
	@mkdir -p $(@D)
	$(CC) -I. -D_GNU_SOURCE -std=c11 -O2 $(WARNINGS) -fPIC -shared $(LDFLAGS) -o $@ $<
