# The suites that call modules of the client programs.

$(BUILD)/tests/entropy_test: $(BUILD)/obj/client/entropy/counter.o
$(BUILD)/tests/cli_test: $(BUILD)/obj/client/cli/json.o
