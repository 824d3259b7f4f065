/* A second client: sends request= to port= 4,000 times a second until its standard input ends, and
 * reports how long the answers took, in nanoseconds. Each must be reply=. It prints "started 1"
 * once it has the first. One that is still owed at the end counts with what it has taken so far. */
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

void ask(Socket &socket, const std::string &request, const std::string &wanted)
{
    socket.send(request);
    std::array<pollfd, 2> either{{{socket.descriptor(), POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}}};
    require_call(poll(either.data(), either.size(), -1) > 0, "poll");
    if (either[0].revents == 0)
        return;
    std::string reply;
    while (!reply.ends_with('\n'))
        reply += socket.receive();
    require(reply == wanted, "an answer was wrong");
}

void probe(const Arguments &arguments)
{
    Socket socket(arguments.number("port"));
    std::string request = arguments.text("request") + '\n';
    std::string reply = arguments.text("reply") + '\n';
    ask(socket, request, reply);
    report("started", 1);
    require_call(fflush(stdout) == 0, "fflush");

    std::vector<double> waits;
    for (bool more = true; more;) {
        double start = nanoseconds(CLOCK_MONOTONIC);
        ask(socket, request, reply);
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
    report("p99", waits[waits.size() * 99 / 100]);
    report("p99.9", waits[waits.size() * 999 / 1000]);
    report("longest", waits.back());
    report("lookups", double(waits.size()));
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] { probe(Arguments(argc, argv)); });
}
