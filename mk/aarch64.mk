# make check-aarch64  cross-build the portable path, and run the suites under qemu-user
#
# ONLY_SUITES='table filter' runs only those. The suites see SF_EMULATED=1.
# It unpacks Debian's arm64 libraries below build/, from the machine's own apt sources. Ubuntu keeps
# them in a separate ports archive, which must be among those.

ONLY_SUITES ?= $(SUITES)
AARCH64 := $(BUILD)/aarch64
SYSROOT := $(abspath $(AARCH64))/sysroot

.PHONY: check-aarch64

check-aarch64: $(SYSROOT)/unpacked
	PKG_CONFIG_SYSROOT_DIR=$(SYSROOT) PKG_CONFIG_PATH= \
	PKG_CONFIG_LIBDIR=$(SYSROOT)/usr/lib/aarch64-linux-gnu/pkgconfig:$(SYSROOT)/usr/share/pkgconfig \
	SF_EMULATED=1 CK_TIMEOUT_MULTIPLIER=4 $(MAKE) $(PARALLEL) BUILD=$(AARCH64) \
		CC='clang --target=aarch64-linux-gnu --sysroot=$(SYSROOT)' LDFLAGS=-fuse-ld=lld \
		CPPFLAGS='$(CPPFLAGS) $(ASSERTIONS)' \
		EMULATOR='qemu-aarch64 -cpu cortex-a72 -L $(SYSROOT)' $(call checks,$(ONLY_SUITES))

$(SYSROOT)/unpacked: debian/control | deps-aarch64
	scripts/sysroot arm64 $(@D)
	touch $@
