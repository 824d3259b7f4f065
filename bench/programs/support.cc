#include "bench/programs/support.h"

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstring>
#include <filesystem>
#include <fstream>

Arguments::Arguments(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        std::string word = argv[i];
        size_t equals = word.find('=');
        require(equals != std::string::npos, "arguments have the form NAME=VALUE");
        values[word.substr(0, equals)] = word.substr(equals + 1);
    }
}

std::string Arguments::text(const std::string &name, const char *otherwise) const
{
    auto given = values.find(name);
    if (given != values.end())
        return given->second;
    if (otherwise == nullptr)
        throw std::runtime_error("the argument " + name + "= is missing");
    return otherwise;
}

uint64_t Arguments::number(const std::string &name, const char *otherwise) const
{
    return std::stoull(text(name, otherwise));
}

bool Arguments::is(const std::string &name, const char *value) const
{
    return text(name, "") == value;
}

int guarded(const std::function<void()> &program) noexcept
{
    try {
        program();
        return 0;
    } catch (const std::exception &failure) {
        fprintf(stderr, "%s: %s\n", program_invocation_short_name, failure.what());
        return 1;
    }
}

void report(const std::string &name, double value)
{
    printf("%s %.15g\n", name.c_str(), value);
}

double nanoseconds(clockid_t clock)
{
    timespec now{};
    require_call(clock_gettime(clock, &now) == 0, "clock_gettime");
    return double(now.tv_sec) * 1e9 + double(now.tv_nsec);
}

double resident(const char *field)
{
    std::array<char, 8192> text{};
    FILE *file = fopen("/proc/self/status", "r");
    require_call(file != nullptr, "/proc/self/status");
    size_t length = fread(text.data(), 1, text.size() - 1, file);
    fclose(file);
    const char *line = length > 0 ? strstr(text.data(), field) : nullptr;
    require(line != nullptr, "/proc/self/status lacks a field");
    return 1024 * strtod(line + strlen(field), nullptr);
}

/* This and split allocate once: a freed block would change how malloc serves a contestant. */
std::string read_file(const std::string &path)
{
    std::string bytes(std::filesystem::file_size(path), '\0');
    std::ifstream file(path, std::ios::binary);
    require_call(file.read(bytes.data(), std::streamsize(bytes.size())).good(), path.c_str());
    return bytes;
}

std::vector<std::string_view> split(std::string_view text, char separator)
{
    std::vector<std::string_view> parts;
    parts.reserve(size_t(std::count(text.begin(), text.end(), separator)) + 1);
    while (!text.empty()) {
        parts.push_back(text.substr(0, text.find(separator)));
        text.remove_prefix(std::min(parts.back().size() + 1, text.size()));
    }
    return parts;
}
