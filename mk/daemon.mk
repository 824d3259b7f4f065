# The suites that run parts of the daemon in their own process.

IN_PROCESS_SUITES := $(patsubst %,$(BUILD)/tests/%_test,config session session_log)

$(IN_PROCESS_SUITES): $(filter-out %/main.o,$(DAEMON_OBJECTS))
$(IN_PROCESS_SUITES): private CORE_LIBS += $(call libs,$(DAEMON_PACKAGES))

$(BUILD)/tests/stall_test $(BUILD)/tests/store_daemon_test: | $(BUILD)/tests/bad_disk.so
$(BUILD)/tests/stall_test: | $(BUILD)/tests/few_threads.so
