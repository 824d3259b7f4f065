# make released   the programs of the last release, from git history, for the upgrade tests and the
#                 benchmarks. Without that history it builds nothing.

RELEASE := 8be890205b2fc359f084f0fcf13da0e21f91ce65
RELEASE_SOURCE := $(BUILD)/released
RELEASED_DAEMON = $(if $(shell git cat-file -t $(RELEASE) 2>/dev/null),$(RELEASE_SOURCE)/build/sepfilterd)

.PHONY: released

released:
	$(if $(RELEASED_DAEMON),$(MAKE) $(RELEASED_DAEMON),@echo "There is no git history here with commit $(RELEASE).")

$(RELEASE_SOURCE)/build/sepfilterd:
	mkdir -p $(RELEASE_SOURCE)
	git archive $(RELEASE) | tar -x -C $(RELEASE_SOURCE)
	MAKEFLAGS= make -s -C $(RELEASE_SOURCE) -j$(JOBS) BUILD=build WERROR= build/sepfilter-cli build/sepfilterd
