# The suites that call modules of the client programs.

$(BUILD)/tests/entropy_test: $(call objects,client/entropy/count*.c)
$(BUILD)/tests/cli_test: $(BUILD)/obj/client/cli/json.o
