# The store's suites run it in their own process, where its files, memory and clocks can be made
# to fail.

STORE_SUITES := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/store*_test.c))

$(STORE_SUITES): $(call objects_under,daemon/store daemon/base)
$(STORE_SUITES): CORE_LIBS += $(call libs,libuv)

$(BUILD)/tests/store_daemon_test: | $(BUILD)/tests/failing_sync.so
