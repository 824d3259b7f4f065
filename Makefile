# make          the programs, the library and the module, in build/
# make demo     install missing packages, then show the daemon at work
# make test     install missing packages, then run the tests
# The other targets are described at the top of their files in mk/.

BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
# Debian's Python modules belong to Debian's interpreter, which may not be first on PATH.
PYTHON ?= /usr/bin/python3

# The flags of a second make. It runs JOBS jobs, unless it shares the limit of a `make -jN` above it.
JOBS ?= $(shell nproc)
PARALLEL = $(if $(filter --jobserver%,$(MAKEFLAGS)),,-j$(JOBS)) --output-sync=target

VERSION := $(shell sed -n 's/^.define SF_VERSION "\(.*\)"/\1/p' common/sepfilter.h)
SONAME := libsepfilter.so.1

FILTER_PACKAGES := libmurmurhash libxxhash libutf8proc
LIBRARY_PACKAGES := $(FILTER_PACKAGES) zlib libzstd liblzma libarchive yajl
DAEMON_PACKAGES := libuv libsystemd
CLIENT_PACKAGES := hiredis
# libcurl gives only its header here: it is loaded when a list is first downloaded.
PACKAGES := $(LIBRARY_PACKAGES) $(DAEMON_PACKAGES) $(CLIENT_PACKAGES) libcurl

# Expanded late: `make test` may install the packages after this file is read.
libs = $(shell $(PKG_CONFIG) --libs $(1)) -lm -pthread
PACKAGE_CFLAGS = $(eval PACKAGE_CFLAGS := \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --silence-errors --cflags $(PACKAGES))))$(PACKAGE_CFLAGS)

WARNINGS := -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes -Wformat=2 -Wundef -Wvla -Wwrite-strings $(if $(WERROR),-Werror)
SF_CPPFLAGS = -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 $(PACKAGE_CFLAGS) $(CPPFLAGS)
SF_CFLAGS = -std=c11 -fPIC -fvisibility=hidden $(CFLAGS)
LINK = $(CC) $(SF_CFLAGS) $(LDFLAGS) -Wl,--as-needed -o $@

# A file named for an instruction set is built for it, and only on x86-64.
ISA_FLAGS_avx2 := -mavx2 -mbmi -mbmi2 -mpopcnt -mlzcnt
ISA_FLAGS_avx512 := $(ISA_FLAGS_avx2) -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vbmi \
	-mavx512vbmi2 -mavx512vpopcntdq
isa_flags = $(ISA_FLAGS_$(lastword $(subst _, ,$(basename $(1)))))
FOREIGN := $(if $(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null)),,%_avx2.c %_avx512.c)
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(filter-out $(FOREIGN),$(wildcard $(1))))
objects_under = $(call objects,$(foreach room,$(1),$(room)/*.c $(room)/*/*.c $(room)/*/*/*.c))

LIBRARY_OBJECTS := \
	$(call objects_under,common/base common/table common/match common/filter common/list)
SHARED_OBJECTS := $(LIBRARY_OBJECTS) $(call objects_under,common/datadir proto common/command)
DAEMON_OBJECTS := $(call objects_under,daemon)
CLI_OBJECTS := $(call objects,client/*.c) $(call objects_under,client/cli)
MODULE_OBJECTS := $(call objects_under,module)
ENTROPY_OBJECTS := $(call objects,client/*.c client/entropy/*.c)

# All that the programs and the tests have in common; each links the parts it uses.
CORE := $(BUILD)/obj/core.a
CORE_LIBS = $(call libs,$(LIBRARY_PACKAGES)) -ldl
PROGRAMS := $(BUILD)/sepfilterd $(BUILD)/sepfilter-cli $(BUILD)/sepfilter-entropy
LIBRARIES := $(BUILD)/libsepfilter.a $(BUILD)/libsepfilter.so
MODULE := $(BUILD)/sepfilter-module.so

.PHONY: all clean have-libraries
.DELETE_ON_ERROR:
.SECONDARY:

all: $(PROGRAMS) $(LIBRARIES) $(MODULE)

have-libraries:
	@$(PKG_CONFIG) --print-errors --exists $(PACKAGES) || \
		{ echo "A library is missing: 'make deps' installs what the build needs." >&2; exit 1; }

$(BUILD)/obj/%.o: %.c | have-libraries
	@mkdir -p $(@D)
	$(CC) $(SF_CPPFLAGS) $(SF_CFLAGS) $(WARNINGS) $(call isa_flags,$<) -MMD -MP -c -o $@ $<

$(CORE): $(SHARED_OBJECTS)
$(BUILD)/libsepfilter.a: $(LIBRARY_OBJECTS)
$(CORE) $(BUILD)/libsepfilter.a:
	$(RM) $@
	$(AR) rcs $@ $^

$(BUILD)/$(SONAME): $(LIBRARY_OBJECTS)
	$(LINK) -shared -Wl,-soname,$(SONAME) $^ $(CORE_LIBS)

$(BUILD)/libsepfilter.so: $(BUILD)/$(SONAME)
	ln -sf $(SONAME) $@

$(BUILD)/sepfilterd: $(DAEMON_OBJECTS) $(CORE)
	$(LINK) $^ $(call libs,$(DAEMON_PACKAGES)) $(CORE_LIBS)

$(BUILD)/sepfilter-cli: $(CLI_OBJECTS) $(CORE)
	$(LINK) $^ $(call libs,$(CLIENT_PACKAGES)) $(CORE_LIBS)

$(BUILD)/sepfilter-entropy: $(ENTROPY_OBJECTS) $(CORE)
	$(LINK) $^ $(CORE_LIBS)

# It exports only its entry point, so that it can share a server with another copy of the library.
$(MODULE): $(MODULE_OBJECTS) $(CORE)
	$(LINK) -shared -Wl,--exclude-libs,ALL $^ $(call libs,$(FILTER_PACKAGES))

clean:
	$(RM) -r $(BUILD)

include $(sort $(wildcard mk/*.mk))
# Only beside an object is a list of headers whole: another make may be writing the others.
-include $(patsubst %.o,%.d,$(shell find $(BUILD)/obj -name '*.o' 2>/dev/null))
