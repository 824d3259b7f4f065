# The suites that run parts of the daemon in their own process.

IN_PROCESS_SUITES := $(BUILD)/tests/session_test $(BUILD)/tests/config_test

$(IN_PROCESS_SUITES): $(filter-out %/main.o,$(DAEMON_OBJECTS))
$(IN_PROCESS_SUITES): private CORE_LIBS += $(call libs,$(DAEMON_PACKAGES))
