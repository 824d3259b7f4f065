"""match=address against Python's ipaddress, on random networks and ranges."""

import random
from ipaddress import (IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network,
                       summarize_address_range)

import pytest

from servers import Daemon, Servers, lines

Network = IPv4Network | IPv6Network


@pytest.mark.parametrize("address_type, bits", [(IPv4Address, 32), (IPv6Address, 128)])
def test_networks_with_removes_and_exceptions(
        servers: Servers, address_type: type[IPv4Address] | type[IPv6Address], bits: int) -> None:
    choose = random.Random(bits)
    centres = [choose.getrandbits(bits) for _ in range(40)]

    def near() -> int:
        return choose.choice(centres) ^ choose.getrandbits(choose.randrange(1, bits - 4))

    def spelled() -> tuple[str, list[Network]]:
        first = near()
        if choose.random() < 0.1:
            last = min(first + choose.getrandbits(choose.randrange(1, 12)), 2 ** bits - 1)
            ends = address_type(first), address_type(last)
            return f"{ends[0]}-{ends[1]}", list(summarize_address_range(*ends))
        text = f"{address_type(first).exploded}/{choose.randrange(bits // 4, bits + 1)}"
        return text, [ip_network(text, strict=False)]

    def check(daemon: Daemon) -> None:
        edges = [int(network[end]) + step for network in ever
                 for end, step in ((0, -1), (0, 0), (-1, 0), (-1, 1))]
        asked = [n for n in edges + [near() for _ in range(2000)] if 0 <= n < 2 ** bits]
        expected = [covers(listed, n) and not covers(allowed, n) for n in asked]
        assert 0 < sum(expected) < len(expected)
        answers = daemon.cli("lookup", "nets", "--from", "-",
                             stdin=lines([str(address_type(n)) for n in asked])).split()
        assert [answer == "YES" for answer in answers] == expected

    def covers(networks: set[tuple[int, int]], address: int) -> bool:
        return any((address >> free << free, bits - free) in networks for free in range(bits + 1))

    def change(verb: str, entries: list[tuple[str, list[Network]]]) -> set[tuple[int, int]]:
        daemon.cli(verb, "nets", "--from", "-", stdin=lines([text for text, _ in entries]))
        ever.update(network for _, networks in entries for network in networks)
        return {(int(n.network_address), n.prefixlen) for _, networks in entries for n in networks}

    daemon = servers.daemon("--data-dir", "data", "--filter", "nets match=address")
    ever: set[Network] = set()
    listed: set[tuple[int, int]] = set()
    allowed: set[tuple[int, int]] = set()
    for _ in range(3):
        entries, exceptions = [spelled() for _ in range(200)], [spelled() for _ in range(20)]
        listed |= change("add", entries)
        allowed |= change("allow", exceptions)
        listed -= change("remove", entries[:150])
        allowed -= change("unallow", exceptions[:15])
        check(daemon)
        daemon.process.kill()
        daemon = servers.daemon("--data-dir", "data")
        check(daemon)
