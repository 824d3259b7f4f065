# make fuzz           build every tests/fuzz/NAME_fuzz.c with libFuzzer and run each in turn
# make fuzz-NAME      one of them
# make fuzzers        build them only
#
# FUZZ_SECONDS is the time for each. Seeds are in tests/fuzz/seeds/NAME/, and an optional dictionary
# is tests/fuzz/NAME.dict. The corpus and any failing input are kept in build/fuzz/.

FUZZ_CC ?= clang
FUZZ_SECONDS ?= 10
FUZZ_BUILD := $(BUILD)/fuzz
FUZZERS := $(patsubst tests/fuzz/%_fuzz.c,%,$(wildcard tests/fuzz/*_fuzz.c))

# Not the build of `make sanitize`: to trace every comparison would slow the suites by more than
# this build takes.
fuzz_make = $(call instrumented_make,fuzz,-fsanitize=fuzzer-no-link $(SANITIZERS)) CC='$(FUZZ_CC)'
fuzz_run = mkdir -p $(FUZZ_BUILD)/corpus/$(1) && \
	$(FUZZ_BUILD)/$(1)_fuzz -max_total_time=$(FUZZ_SECONDS) -timeout=30 -verbosity=0 \
	-print_final_stats=1 -artifact_prefix=$(FUZZ_BUILD)/$(1)- \
	$(addprefix -dict=,$(wildcard tests/fuzz/$(1).dict)) \
	$(FUZZ_BUILD)/corpus/$(1) $(wildcard tests/fuzz/seeds/$(1))

.PHONY: fuzz fuzzers

fuzzers:
	+$(fuzz_make) $(FUZZERS:%=$(FUZZ_BUILD)/%_fuzz)

fuzz: fuzzers
	$(foreach name,$(FUZZERS),$(call fuzz_run,$(name)) &&) true

fuzz-%:
	+$(fuzz_make) $(FUZZ_BUILD)/$*_fuzz
	$(call fuzz_run,$*)

$(FUZZERS:%=$(BUILD)/%_fuzz): $(BUILD)/%_fuzz: $(BUILD)/obj/tests/fuzz/%_fuzz.o \
		$(BUILD)/obj/programs.a $(CORE)
	$(LINK) -fsanitize=fuzzer $^ $(call libs,$(DAEMON_PACKAGES)) $(CORE_LIBS)
