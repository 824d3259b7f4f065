# make bench          the daemon beside Redis; REDISBLOOM=PATH and BLOOMD=PATH add those two
# make bench-find     find beside grep, ripgrep and Hyperscan
# make bench-table    the table beside Abseil and sparsehash, and the paper's experiments
# make bench-scale    10 and 100 million keywords through the daemon; BILLION=1 goes on
# make bench-latency  other clients' waits beside a slow disk and long requests, and the rate of
#                     adds
# make bench-smoke    every section once, at a hundredth of its size
# SECTIONS='NAME ...' picks sections, SCALE=0.1 shrinks them, REPEATS=N sets the rounds, and
# PUBLISH=1 rewrites the figures in the pages. DAEMON=PATH measures that sepfilterd instead.
# BASELINE=PATH is the sepfilterd to compare it with, with a sepfilter-cli beside it. By default
# that is the first release; `BASELINE=` compares with none.
# bench/README.md has more.

# The peers are templates, compiled here: they get the best code that this machine can run.
BENCH_CXXFLAGS ?= -O3 -march=native -DNDEBUG
BENCH_WARNINGS := $(filter-out -Wstrict-prototypes -Wmissing-prototypes,$(WARNINGS))
BENCH_OBJECTS := $(BUILD)/obj/bench/programs

BASELINE ?= $(strip $(call released_daemons,$(firstword $(RELEASES))))

RUN_BENCH = $(strip $(PYTHON) -B -m bench --build $(BUILD) $(SCALE:%=--scale %) \
	$(REPEATS:%=--repeats %) $(REDISBLOOM:%=--redisbloom %) $(BLOOMD:%=--bloomd %) \
	$(DAEMON:%=--daemon %) $(BASELINE:%=--baseline %) \
	$(if $(BILLION),--billion) $(if $(PUBLISH),--publish))

TABLE_PROGRAMS := $(addprefix $(BUILD)/,bench/tables bench/kmers bench/lz78 bench/cuckoo \
	bench/watch sepfilter-entropy)
DAEMON_PROGRAMS = $(addprefix $(BUILD)/,bench/load bench/probe sepfilterd sepfilter-cli \
	tests/bad_disk.so) $(MODULE) $(BASELINE)
FIND_PROGRAMS := $(addprefix $(BUILD)/,bench/hyperscan bench/watch bench/probe sepfilter-cli \
	sepfilterd)

bench bench-scale bench-latency: NEEDED = $(DAEMON_PROGRAMS)
bench-find: NEEDED = $(FIND_PROGRAMS)
bench-table: NEEDED = $(TABLE_PROGRAMS)
bench-smoke: NEEDED = $(TABLE_PROGRAMS) $(DAEMON_PROGRAMS) $(FIND_PROGRAMS)

bench: SECTIONS ?= daemon
bench-smoke: SECTIONS ?= daemon find table scale latency
bench-smoke: BENCH_FLAGS := --scale 0.01 --repeats 1 --billion

BENCHMARKS := bench bench-find bench-table bench-scale bench-latency bench-smoke
.PHONY: $(BENCHMARKS)

# The packages come first, and so the programs are built by a second make.
$(BENCHMARKS): deps-bench
	$(MAKE) $(PARALLEL) $(NEEDED)
	$(RUN_BENCH) $(BENCH_FLAGS) $(or $(SECTIONS),$(@:bench-%=%))

$(BENCH_OBJECTS)/%.o: bench/programs/%.cc
	@mkdir -p $(@D)
	$(CXX) -I. -std=c++20 $(BENCH_CXXFLAGS) $(BENCH_WARNINGS) -MMD -MP -c -o $@ $<

$(BUILD)/bench/tables: $(BENCH_OBJECTS)/contestant.o $(BUILD)/libsepfilter.a
$(BUILD)/bench/lz78 $(BUILD)/bench/cuckoo: $(BUILD)/libsepfilter.a
$(BUILD)/bench/lz78 $(BUILD)/bench/cuckoo: BENCH_LIBS = $(call libs,absl_flat_hash_map $(FILTER_PACKAGES))
$(BUILD)/bench/tables: BENCH_LIBS = -lbloom $(call libs,absl_flat_hash_map $(FILTER_PACKAGES))
$(BUILD)/bench/hyperscan: BENCH_LIBS = -lhs
$(BUILD)/bench/kmers: BENCH_LIBS = $(call libs,absl_flat_hash_map)

$(BUILD)/bench/%: $(BENCH_OBJECTS)/%.o $(BENCH_OBJECTS)/support.o
	@mkdir -p $(@D)
	$(CXX) $(CFLAGS) $(LDFLAGS) -Wl,--as-needed -o $@ $^ $(BENCH_LIBS)
