"""What a run was made on."""

import os
import platform
import re
from pathlib import Path

from bench.harness import Bench, output_of
from bench.report import Output
from bench.servers import Sepfilter


def first_match(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    return found[1] if found else "unknown"


def machine(bench: Bench) -> Output:
    processor = output_of(["env", "LC_ALL=C", "lscpu"])
    model, family = (first_match(f"{field}: +(.*)", processor)
                     for field in ("Model name", "CPU family"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    huge_pages = Path("/sys/kernel/mm/transparent_hugepage/enabled")
    policy = first_match(r"\[(.*)\]", huge_pages.read_text()) if huge_pages.exists() else "none"
    redis = first_match(r"v=(\S+)", output_of(["redis-server", "--version"]))
    with Sepfilter(bench, None) as server:
        version, simd = server.field("stats", "version"), server.field("stats", "simd")
    yield "\n".join([
        f"- {model} (family {family}), {os.cpu_count()} cores, "
        f"{memory / 2**30:.0f} GiB{', virtual' if 'hypervisor' in processor else ''}",
        f"- {platform.freedesktop_os_release()['PRETTY_NAME']}, transparent huge pages: {policy}",
        f"- sepfilter {version} on its `{simd}` path; Redis {redis}"])
