# The suites that call modules of the client programs, or preload a library into them.

$(BUILD)/tests/entropy_test: $(call objects,client/entropy/count*.c)
$(BUILD)/tests/cli_test: $(BUILD)/obj/client/cli/json.o
$(BUILD)/tests/cli_load_test $(BUILD)/tests/cli_backup_test: | $(BUILD)/tests/failing_sync.so
