/* The load generator, the same for every server:
 *
 *     load port=7347 dialect=line 'command=mlookup words' n=1000000 batch=100 depth=64 clients=4
 *
 * It sends keywords first= to first + n - 1: the lines of list=PATH, or without a list the numbers
 * themselves, in twelve digits. A request holds `batch` of them, and each of `clients` connections
 * keeps up to `depth` requests in flight. Requests are built while the clock is stopped. Every
 * answer is read, and the positive ones are counted. With each=N, the command's last word ends in a
 * number, which is that of the keyword, over N. */
#include "bench/programs/socket.h"

#include <algorithm>
#include <cstring>
#include <deque>
#include <fstream>

namespace
{

constexpr uint64_t ROUND = 5000000; /* the most keywords whose requests are in memory at once */

class Keywords
{
  public:
    explicit Keywords(const Arguments &arguments)
    {
        std::string path = arguments.text("list", "");
        uint64_t first = arguments.number("first", "0");
        if (path.empty()) {
            following = std::to_string(UINT64_C(1000000000000) + first).substr(1);
            return;
        }
        list.open(path);
        require_call(list.is_open(), path.c_str());
        for (; first > 0; first--)
            next();
    }

    /* Valid until the next call. */
    std::string_view next()
    {
        if (list.is_open()) {
            require(std::getline(list, keyword).good(), "the list is too short");
            return keyword;
        }
        keyword = following;
        for (auto digit = following.rbegin(); digit != following.rend() && ++*digit > '9'; ++digit)
            *digit = '0';
        return keyword;
    }

  private:
    std::ifstream list;
    std::string keyword;
    std::string following; /* without a list: the next number, counted as on an odometer */
};

/* Requests as they go on the wire, one after another. */
class Requests
{
  public:
    explicit Requests(const Arguments &arguments)
        : resp(arguments.is("dialect", "resp")), command(arguments.text("command")),
          batch(arguments.number("batch")), each(arguments.number("each", "0")),
          built(arguments.number("first", "0"))
    {
    }

    void build(Keywords &keywords, uint64_t n)
    {
        bytes.clear();
        bytes.reserve(n * 32);
        starts = {0};
        while (n > 0) {
            std::string numbered = command + (each > 0 ? std::to_string(built / each) : "");
            std::vector<std::string_view> prefix = split(numbered, ' ');
            uint64_t length = std::min({batch, n, each > 0 ? each - built % each : n});
            if (resp)
                bytes += '*' + std::to_string(prefix.size() + length) + "\r\n";
            for (std::string_view word : prefix)
                add(word);
            for (uint64_t i = 0; i < length; i++)
                add(keywords.next());
            if (!resp)
                bytes.back() = '\n';
            starts.push_back(bytes.size());
            built += length;
            n -= length;
        }
    }

    size_t count() const
    {
        return starts.size() - 1;
    }

    std::string_view between(size_t first, size_t end) const
    {
        return std::string_view(bytes).substr(starts[first], starts[end] - starts[first]);
    }

    bool are_resp() const
    {
        return resp;
    }

  private:
    void add(std::string_view word)
    {
        if (resp)
            bytes.append("$").append(std::to_string(word.size())).append("\r\n");
        bytes.append(word).append(resp ? "\r\n" : " ");
    }

    bool resp;
    std::string command;
    uint64_t batch, each;
    uint64_t built; /* the number of the next keyword */
    std::string bytes;
    std::vector<size_t> starts;
};

struct Tally {
    uint64_t answers = 0;
    uint64_t positive = 0;
};

[[noreturn]] void refuse(std::string_view replies)
{
    throw std::runtime_error("unexpected reply: " +
                             std::string(replies.substr(0, replies.find_first_of("\r\n"))));
}

/* Takes whole lines, and returns how many replies they complete. In one that goes on until END,
 * each item is a positive. */
size_t take_line_replies(std::string_view replies, Tally &tally)
{
    size_t lines = 0;
    auto take = [&](std::string_view word, bool positive) {
        if (replies.size() <= word.size() || memcmp(replies.data(), word.data(), word.size()) != 0)
            return false;
        tally.answers++;
        tally.positive += positive;
        lines += replies[word.size()] == '\n';
        replies.remove_prefix(word.size() + 1);
        return true;
    };
    auto take_item = [&](std::string_view start) {
        if (!replies.starts_with(start))
            return false;
        tally.positive++;
        replies.remove_prefix(replies.find('\n') + 1);
        return true;
    };
    while (!replies.empty())
        if (!(take("YES", true) || take("NO", false) || take("ADDED", true) ||
              take("EXISTS", false) || take("REMOVED", true) || take("ABSENT", false) ||
              take("Yes", true) || take("No", false) || take("END", false) || take_item("label ") ||
              take_item("found ")))
            refuse(replies);
    return lines;
}

/* Takes whole lines of integers and arrays of them, and returns how many replies they complete.
 * `owed` is what an array still lacks. An integer alone may answer many keywords, as SADD's does.
 */
size_t take_resp_replies(std::string_view replies, uint64_t &owed, Tally &tally)
{
    size_t complete = 0;
    while (!replies.empty()) {
        uint64_t number = 0;
        size_t end = 1;
        if (replies[0] != ':' && replies[0] != '*')
            refuse(replies);
        for (; replies[end] >= '0' && replies[end] <= '9'; end++)
            number = 10 * number + uint64_t(replies[end] - '0');
        if (replies[end] != '\r')
            refuse(replies);
        if (replies[0] == '*') {
            owed = number;
        } else {
            tally.answers += owed > 0 ? 1 : std::max<uint64_t>(number, 1);
            tally.positive += number;
            complete += owed == 0 || --owed == 0;
        }
        replies.remove_prefix(end + 2);
    }
    return complete;
}

class Client
{
  public:
    Client(const Arguments &arguments, const Requests &all, int poller)
        : socket(arguments.number("port")), requests(all), depth(arguments.number("depth"))
    {
        socket.watch(poller, this);
    }

    void start(size_t first, size_t last)
    {
        sent = answered = first;
        end = last;
        top_up();
    }

    /* Reads once, sends what the window then allows, and returns how many replies came. */
    size_t advance(Tally &tally)
    {
        unread += socket.receive();
        std::string_view lines(unread.data(), unread.rfind('\n') + 1);
        size_t replies = requests.are_resp() ? take_resp_replies(lines, owed, tally)
                                             : take_line_replies(lines, tally);
        unread.erase(0, lines.size());
        answered += replies;
        require(answered <= sent, "there are more replies than requests");
        top_up();
        return replies;
    }

  private:
    void top_up()
    {
        /* Waiting for half of the window keeps the writes few. */
        if (sent - answered > depth / 2)
            return;
        size_t allowed = std::min(answered + depth, end);
        socket.send(requests.between(sent, allowed));
        sent = allowed;
    }

    Socket socket;
    const Requests &requests;
    size_t depth;
    size_t sent = 0;
    size_t answered = 0;
    size_t end = 0;
    uint64_t owed = 0;
    std::string unread;
};

/* Gives each client an equal share of the requests, and waits for the last reply. */
void exchange(int poller, std::deque<Client> &clients, size_t requests, Tally &tally)
{
    for (size_t i = 0; i < clients.size(); i++)
        clients[i].start(requests * i / clients.size(), requests * (i + 1) / clients.size());
    std::array<epoll_event, 64> events{};
    while (requests > 0) {
        int ready =
            epoll_wait(poller, events.data(), events.size(), 1000 * Socket::PATIENCE_SECONDS);
        require_call(ready >= 0, "epoll_wait");
        require(ready > 0, "the server has stopped answering");
        for (size_t i = 0; i < size_t(ready); i++)
            requests -= static_cast<Client *>(events[i].data.ptr)->advance(tally);
    }
}

void generate_load(const Arguments &arguments)
{
    Keywords keywords(arguments);
    Requests requests(arguments);
    std::deque<Client> clients;
    int poller = epoll_create1(0);
    require_call(poller >= 0, "epoll_create1");
    while (clients.size() < arguments.number("clients"))
        clients.emplace_back(arguments, requests, poller);

    Tally tally;
    double wall = 0;
    double cpu = 0;
    uint64_t n = arguments.number("n");
    for (uint64_t done = 0; done < n; done += ROUND) {
        requests.build(keywords, std::min(ROUND, n - done));
        wall -= nanoseconds(CLOCK_MONOTONIC);
        cpu -= nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
        exchange(poller, clients, requests.count(), tally);
        cpu += nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
        wall += nanoseconds(CLOCK_MONOTONIC);
    }
    require(tally.answers == n, "the answers are not as many as the keywords");
    report("wall", wall / double(n));
    report("client", cpu / double(n));
    report("positive", double(tally.positive));
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] { generate_load(Arguments(argc, argv)); });
}
