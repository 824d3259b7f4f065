/* A blocking TCP connection to a port of 127.0.0.1. */
#ifndef SF_BENCH_SOCKET_H
#define SF_BENCH_SOCKET_H

#include "bench/programs/support.h"

#include <array>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

class Socket
{
  public:
    static constexpr int PATIENCE_SECONDS = 60;

    explicit Socket(uint64_t port) : fd(socket(AF_INET, SOCK_STREAM, 0))
    {
        require_call(fd >= 0, "socket");
        set_option(IPPROTO_TCP, TCP_NODELAY, 1);
        set_option(SOL_SOCKET, SO_RCVTIMEO, timeval{PATIENCE_SECONDS, 0});
        set_option(SOL_SOCKET, SO_SNDTIMEO, timeval{PATIENCE_SECONDS, 0});
        sockaddr_in address{AF_INET, htons(uint16_t(port)), {htonl(INADDR_LOOPBACK)}, {}};
        require_call(connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0,
                     "connect");
    }

    Socket(const Socket &) = delete;

    ~Socket()
    {
        close(fd);
    }

    void send(std::string_view bytes) const
    {
        while (!bytes.empty()) {
            ssize_t sent = ::send(fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
            require_call(sent > 0, "send");
            bytes.remove_prefix(size_t(sent));
        }
    }

    /* At least one byte, valid until the next call. */
    std::string_view receive()
    {
        ssize_t received = recv(fd, buffer.data(), buffer.size(), 0);
        require_call(received >= 0, "recv");
        require(received > 0, "the server closed the connection");
        return {buffer.data(), size_t(received)};
    }

    int descriptor() const
    {
        return fd;
    }

    /* Has an epoll instance name `owner` when there is something to receive. */
    void watch(int poller, void *owner) const
    {
        epoll_event event{EPOLLIN, {owner}};
        require_call(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0, "epoll_ctl");
    }

  private:
    template <class Value> void set_option(int level, int name, Value value) const
    {
        require_call(setsockopt(fd, level, name, &value, sizeof value) == 0, "setsockopt");
    }

    int fd;
    std::array<char, 1 << 16> buffer{};
};

#endif
