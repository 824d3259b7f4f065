/* What the measuring programs share: NAME=VALUE arguments in, `name value` figures out. */
#ifndef SF_BENCH_SUPPORT_H
#define SF_BENCH_SUPPORT_H

#include <cerrno>
#include <cstdint>
#include <ctime>
#include <functional>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

class Arguments
{
  public:
    Arguments(int argc, char **argv);
    /* An argument with no `otherwise` is required. */
    std::string text(const std::string &name, const char *otherwise = nullptr) const;
    uint64_t number(const std::string &name, const char *otherwise = nullptr) const;
    bool is(const std::string &name, const char *value) const;

  private:
    std::map<std::string, std::string> values;
};

/* The body of a main(): a failure is printed, and gives the exit status 1. */
int guarded(const std::function<void()> &program) noexcept;

/* A wrong answer or a failed call ends the measurement. */
inline void require(bool condition, const char *complaint)
{
    if (!condition)
        throw std::runtime_error(complaint);
}

inline void require_call(bool succeeded, const char *call)
{
    if (!succeeded)
        throw std::system_error(errno, std::generic_category(), call);
}

void report(const std::string &name, double value);
double nanoseconds(clockid_t clock);
/* In bytes, a field of /proc/self/status such as "VmHWM:". */
double resident(const char *field);

std::string read_file(const std::string &path);
std::vector<std::string_view> split(std::string_view text, char separator);

#endif
