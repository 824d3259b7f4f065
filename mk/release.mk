# make released   the programs of each release, from git history, for the upgrade tests and the
#                 benchmarks. Without that history it builds nothing.

RELEASES := 8be890205b2f 758a9f232dd3
# The daemon of each of these releases that the history has.
released_daemons = $(foreach commit,$(1),$(if $(shell git cat-file -t $(commit) 2>/dev/null),\
	$(BUILD)/released/$(commit)/build/sepfilterd))

.PHONY: released

released:
	$(if $(strip $(call released_daemons,$(RELEASES))),$(MAKE) $(call released_daemons,$(RELEASES)),\
		@echo "There is no git history here with the commits $(RELEASES).")

$(BUILD)/released/%/build/sepfilterd:
	mkdir -p $(BUILD)/released/$*
	git archive $* | tar -x -C $(BUILD)/released/$*
	$(MAKE) $(PARALLEL) --silent -C $(BUILD)/released/$* BUILD=build WERROR= all
