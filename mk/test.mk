# make check          build and run every suite, installing nothing
# make check-NAME     the suite in tests/NAME_test.c alone
# make sanitize       the same suites under AddressSanitizer and UndefinedBehaviorSanitizer

SUITES := $(filter-out model,$(patsubst tests/%_test.c,%,$(wildcard tests/*_test.c)))
TEST_SUPPORT := $(BUILD)/obj/tests/support.a
JOBS ?= $(shell nproc)
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
# In a cross build, scripts that start the programs under EMULATOR stand in for them.
RUNNABLE := $(BUILD)$(if $(EMULATOR),/emulated)

.PHONY: test check sanitize

test: deps-test
	$(MAKE) -j$(JOBS) --output-sync=target check

check: $(SUITES:%=check-%)

# Suites that drive the real programs find them through SF_BUILD.
check-%: $(BUILD)/tests/%_test all $(PROGRAMS:$(BUILD)/%=$(RUNNABLE)/%)
	SF_BUILD=$(abspath $(RUNNABLE)) $(EMULATOR) $<

$(BUILD)/emulated/%: $(BUILD)/%
	@mkdir -p $(@D)
	printf '#!/bin/sh\nexec %s "$$@"\n' '$(EMULATOR) $(abspath $<)' >$@
	chmod +x $@

sanitize:
	$(MAKE) -j$(JOBS) --output-sync=target BUILD=$(BUILD)/sanitize CFLAGS='-O1 -g $(SANITIZERS)' check

$(BUILD)/obj/tests/%.o: WARNINGS := -Wall -Wextra
$(BUILD)/obj/tests/model%.o: WARNINGS += -Wno-missing-field-initializers

$(TEST_SUPPORT): $(call objects,tests/support/*.c)
	$(RM) $@
	$(AR) rcs $@ $^

$(BUILD)/tests/%_test: $(BUILD)/obj/tests/%_test.o $(TEST_SUPPORT) $(CORE)
	@mkdir -p $(@D)
	$(LINK) $(filter %.o,$^) $(filter %.a,$^) $(call libs,check) $(CORE_LIBS)

$(BUILD)/tests/model_test: $(call objects,tests/model/*.c) \
	| $(BUILD)/tests/bad_disk.so $(BUILD)/tests/fast_clock.so

# No sanitizer goes into what is preloaded: it has to work in any daemon.
$(BUILD)/tests/%.so: tests/preload/%.c $(wildcard tests/preload/*.h)
	@mkdir -p $(@D)
	$(CC) -I. -D_GNU_SOURCE -std=c11 -O2 $(WARNINGS) -fPIC -shared $(LDFLAGS) -o $@ $<
