/* A second client: sends request= to port= 4,000 times a second until its standard input ends, and
 * reports how long the answers took, in nanoseconds. Each must be YES. It prints "started 1" once
 * it has the first. */
#include "bench/programs/socket.h"

#include <algorithm>
#include <cstdio>
#include <poll.h>

namespace
{

constexpr double INTERVAL = 250e3;

/* False if standard input ended first. */
bool sleep_for(double duration)
{
    pollfd input{STDIN_FILENO, POLLIN, 0};
    timespec timeout{0, long(duration)};
    int ready = ppoll(&input, 1, &timeout, nullptr);
    require_call(ready >= 0, "ppoll");
    return ready == 0;
}

void ask(Socket &socket, const std::string &request)
{
    std::string reply;
    socket.send(request);
    while (!reply.ends_with('\n'))
        reply += socket.receive();
    require(reply == "YES\n", "a keyword was not found");
}

void probe(const Arguments &arguments)
{
    Socket socket(arguments.number("port"));
    std::string request = arguments.text("request") + '\n';
    ask(socket, request);
    report("started", 1);
    require_call(fflush(stdout) == 0, "fflush");

    std::vector<double> waits;
    for (bool more = true; more;) {
        double start = nanoseconds(CLOCK_MONOTONIC);
        ask(socket, request);
        double wait = nanoseconds(CLOCK_MONOTONIC) - start;
        /* The lookups that fell due in a stall count too, each with what was left of it. Without
         * them a stall of any length would be one sample, and vanish from the percentile. */
        waits.push_back(wait);
        while (waits.back() > INTERVAL)
            waits.push_back(waits.back() - INTERVAL);
        more = sleep_for(INTERVAL - waits.back());
    }
    std::sort(waits.begin(), waits.end());
    report("median", waits[waits.size() / 2]);
    report("p99.9", waits[waits.size() * 999 / 1000]);
    report("longest", waits.back());
    report("lookups", double(waits.size()));
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] { probe(Arguments(argc, argv)); });
}
