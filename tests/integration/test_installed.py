"""What `make install` leaves behind; or, with SF_DEBS set, what the Debian packages hold."""

import os
import re
from pathlib import Path

import pytest

from manual import Reader, blocks
from redis_servers import REDIS, Node
from servers import HOST, ROOT, Daemon, Servers, lines, make, run

PROGRAMS = ["sepfilterd", "sepfilter-cli", "sepfilter-entropy"]
DOCDIR = "usr/share/doc/sepfilter"
WORDS = Path("/usr/share/dict/american-english")


@pytest.fixture(scope="module")
def root(tmp_path_factory: pytest.TempPathFactory) -> Path:
    root = tmp_path_factory.mktemp("root")
    if "SF_DEBS" in os.environ:
        for package in Path(os.environ["SF_DEBS"]).glob("*.deb"):
            run("dpkg-deb", "--extract", package, root)
    else:
        make("install", f"DESTDIR={root}", "PREFIX=/usr")
    return root


@pytest.fixture(autouse=True)
def only_the_installed_programs(root: Path, directory: Path,
                                monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PATH", f"{root}/usr/bin:/usr/bin:/bin")


def find(root: Path, name: str) -> Path:
    [path] = root.rglob(name)
    return path


def files(root: Path) -> set[str]:
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


def test_the_main_job_needs_nothing_of_the_checkout(servers: Servers) -> None:
    def traced(program: str) -> tuple[str, ...]:
        return "strace", "-D", "-f", "-e", "trace=%file", "-o", f"{program}.trace", program

    daemon = Daemon(servers.start(*traced("sepfilterd"), "--listen", f"{HOST}:0",
                                  "--data-dir", "data", "--load", f"words={WORDS}"))
    unknown = run(*traced("sepfilter-cli"), "-s", daemon.address, "grep", "-v", "words",
                  stdin=WORDS.read_text() + "sepfilter\n")
    assert unknown.stdout == "sepfilter\n"
    assert daemon.cli("add", "words", "sepfilter") == "ADDED\n"
    assert daemon.cli("remove", "words", "filter") == "REMOVED\n"
    assert daemon.cli("lookup", "words", "sepfilter", "filter") == "YES\nNO\n"
    daemon.stop()
    assert run(*traced("sepfilter-entropy"), "-k", 0, "-", stdin="abcd").stdout == "H0 2.000000\n"

    for program in PROGRAMS:
        trace = Path(f"{program}.trace").read_text()
        assert "execve" in trace and f'"{ROOT}/' not in trace


@pytest.mark.parametrize("linkage", ["shared", "static"])
@pytest.mark.parametrize("compiler", ["gcc -std=c11 -x c", "g++ -std=c++11 -x c++"])
def test_the_librarys_example(root: Path, compiler: str, linkage: str) -> None:
    page = iter(blocks("library.md"))
    Path("example").write_text(next(block.text for block in page if block.language == "c"))
    output = next(block.text for block in page if block.language == "text")

    static = ["--static"] if linkage == "static" else []
    flags = run("pkg-config", *static, "--cflags", "--libs", "sepfilter",
                env={"PKG_CONFIG_PATH": str(find(root, "pkgconfig")),
                     "PKG_CONFIG_SYSROOT_DIR": str(root)}).stdout.split()
    run(*compiler.split(), "-Wall", "-Wextra", "-Wpedantic", "-Werror", "example", *static, *flags)

    assert ("libsepfilter.so.1" in run("readelf", "-d", "a.out").stdout) == (linkage == "shared")
    libraries = find(root, "libsepfilter.so.1").parent
    assert run("./a.out", env={"LD_LIBRARY_PATH": str(libraries)}).stdout == output


def symbols(library: Path, *flags: str) -> set[str]:
    listing = run("nm", "--extern-only", "--portability", *flags, library).stdout
    return set(re.findall(r"^(\w+)\S* \w", listing, re.M))


def test_the_library_exports_its_header_and_no_more(root: Path) -> None:
    declared = set(re.findall(r"^(?!typedef).*?\b(sf_\w+)\(",
                              find(root, "sepfilter.h").read_text(), re.M))
    assert symbols(find(root, "libsepfilter.so.1"), "--dynamic", "--defined-only") == declared
    archived = symbols(find(root, "libsepfilter.a"), "--defined-only")
    assert declared <= archived
    assert [name for name in archived if not name.startswith("sf_")] == []


def test_the_module_loads_where_the_manual_says(root: Path, servers: Servers) -> None:
    [path] = re.findall(r"^ +loadmodule (/\S+)$", (ROOT / "docs/module.md").read_text(), re.M)
    module = Path(f"{root}{path}")
    assert symbols(module, "--dynamic", "--defined-only") == {"RedisModule_OnLoad"}
    assert Node(servers, REDIS, module=[module]).call("SF.ADD", "f", "a") == b"ADDED"
    if "SF_DEBS" in os.environ:
        [package] = Path(os.environ["SF_DEBS"]).glob("sepfilter-module_*.deb")
        assert path in run("dpkg-deb", "--contents", package).stdout


def test_the_library_neither_prints_nor_exits(root: Path) -> None:
    imported = symbols(find(root, "libsepfilter.so.1"), "--dynamic", "--undefined-only")
    assert "free" in imported
    assert not imported & {"stdout", "stderr", "printf", "puts", "perror", "exit", "_exit"}


def test_one_version_everywhere(root: Path) -> None:
    version = re.findall(r"\((.*?)\)", (ROOT / "debian/changelog").read_text())[0]
    assert f"Version: {version}\n" in find(root, "sepfilter.pc").read_text()
    for program in PROGRAMS:
        assert version in run(program, "--version").stdout.split()


def test_the_service_has_its_files(root: Path) -> None:
    paths = re.findall(r"^ExecStart=(\S+) --config (\S+)$",
                       find(root, "sepfilterd.service").read_text(), re.M)[0]
    assert all(Path(f"{root}{path}").is_file() for path in paths)
    assert find(root, "sepfilterd.socket").is_file()
    assert "u sepfilter " in find(root, "sysusers.d/*.conf").read_text()


@pytest.mark.skipif("SF_DEBS" not in os.environ, reason="only the packages have scripts")
def test_the_package_creates_its_user_before_it_starts_the_service() -> None:
    [package] = Path(os.environ["SF_DEBS"]).glob("sepfilter_*.deb")
    script = run("dpkg-deb", "--info", package, "postinst").stdout
    assert script.index("systemd-sysusers") < script.index("deb-systemd-invoke")


def manual(root: Path, name: str) -> str:
    page = run("man", "--warnings", "--no-hyphenation", "-E", "ascii", "-M",
               root / "usr/share/man", name, env={"MANWIDTH": "1000"})
    assert page.stderr == ""
    return page.stdout


def flags_of(*command: str) -> set[str]:
    flags = set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", run(*command, "--help").stdout, re.M))
    assert flags
    return flags


def commands() -> set[str]:
    listing = run("sepfilter-cli", "--help").stdout.split("\nCommands")[1].split("\n\n")[0]
    return set(re.findall(r"^  ([a-z-]+)", listing, re.M))


def options_of_filter() -> set[str]:
    options = set(re.findall(r"^  (\w+)=", run("sepfilterd", "--help").stdout, re.M))
    assert {"error", "format", "reply"} <= options
    return options


def entries(root: Path, name: str) -> set[str]:
    """The terms that a man page explains in entries of their own. A mention does not count."""
    terms = re.findall(r"^( +)(\S.*)\n+\1 +\S", manual(root, name), re.M)
    return {re.split("[ =]", term)[0] for _, line in terms for term in line.split(", ")}


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_man_page_explains_every_flag(root: Path, program: str) -> None:
    assert flags_of(program) - entries(root, program) == set()


def test_the_daemons_man_page_explains_every_option_of_a_filter(root: Path) -> None:
    assert options_of_filter() - entries(root, "sepfilterd") == set()


def test_the_clients_man_page_explains_every_command(root: Path) -> None:
    assert {"load", "squid-helper", "stats"} <= commands()
    assert commands() - entries(root, "sepfilter-cli") == set()


def test_the_configurations_man_page_explains_every_setting(root: Path) -> None:
    flags_only = {"help", "version", "config", "check-config", "salvage"}
    settings = {flag[2:] for flag in flags_of("sepfilterd")} - flags_only | options_of_filter()
    explained = entries(root, "sepfilter.conf")
    assert settings - explained == set()
    assert explained & flags_only == set()


def man_pages(root: Path) -> dict[str, str]:
    """The text of each installed man page, by its name in the form `sepfilterd(8)`."""
    names = [path.name.removesuffix(".gz").rpartition(".")
             for path in root.glob("usr/share/man/man*/*")]
    assert len(names) > len(PROGRAMS)
    return {f"{name}({section})": manual(root, name) for name, _, section in names}


def test_the_overview_leads_to_every_page(root: Path) -> None:
    pages = man_pages(root)
    overview = pages["sepfilter(7)"]
    assert "false positive" in overview
    assert [name for name in pages if name not in overview] == []
    has_a_man_page = {"overview.md", "daemon.md", "cli.md", "entropy.md"}
    assert {path.name for path in (root / DOCDIR).glob("*.md")
            if f"/{DOCDIR}/{path.name}" not in overview} == has_a_man_page


def test_man_pages_refer_only_to_what_is_installed(root: Path) -> None:
    pages = man_pages(root)
    for name, text in pages.items():
        references = set(re.findall(r"\b[a-z][\w.-]*\([1-8]\)", text))
        assert references and references - set(pages) == set(), name
        assert "](" not in text and "@has" not in text, name
        for path in re.findall(rf"/{DOCDIR}[\w/.-]*\w|[\w/.-]*\.(?:md|svg)\b", text):
            assert path.startswith("/") and Path(f"{root}{path}").exists(), f"{name}: {path}"


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.M | re.S)


def anchors(page: Path) -> set[str]:
    """The anchors that GitHub's Markdown gives to the page's headings."""
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


def dead_links(pages: list[Path]) -> list[str]:
    links = [(page, link) for page in pages
             for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))]
    assert len(links) > len(pages)

    def resolves(page: Path, link: str) -> bool:
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    return [f"{page.name}: {link}" for page, link in links if not resolves(page, link)]


def test_every_link_in_the_installed_manual_resolves(root: Path) -> None:
    assert dead_links(list((root / DOCDIR).rglob("*.md"))) == []


def test_every_link_in_the_checkouts_manual_resolves() -> None:
    assert dead_links([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"),
                       *ROOT.glob("bench/*.md")]) == []


def test_the_overviews_first_steps(reader: Reader) -> None:
    reader.follow("overview.md", "First steps")


def completions(root: Path, line: str) -> set[str]:
    """What bash offers at the end of the line."""
    words = re.findall(r"[=:]|[^ =:]+|(?<= )$", line)
    script = """
        source /usr/share/bash-completion/bash_completion
        source "$1"
        COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDS=("${@:3}") COMP_CWORD=$(($# - 3))
        $(complete -p "$3" | sed 's/.*-F \\([^ ]*\\).*/\\1/') "$3" 2>/dev/null
        printf '%s\\n' "${COMPREPLY[@]}"
    """
    completion = find(root, f"completions/{words[0]}")
    return set(run("bash", "-c", script, "bash", completion, line, *words).stdout.split())


def test_completion(root: Path, daemon: Daemon) -> None:
    for program in PROGRAMS:
        assert completions(root, f"{program} --") == flags_of(program)
    assert completions(root, "sepfilter-cli ") == commands()
    assert completions(root, "sepfilterd --fsync ") == {"always", "everysec", "no"}
    assert completions(root, "sepfilter-cli load f --match ho") == {"host"}
    assert "--replace" in completions(root, "sepfilter-cli load --")

    Path("words.txt").write_text(lines(["a"]))
    assert completions(root, "sepfilter-cli load f wo") == {"words.txt"}
    assert completions(root, "sepfilterd --load words=wo") == {"words.txt"}

    for name in "blocked", "blue", "b$(>planted)", "seen":
        daemon.cli("create", name)
    offered = completions(root, f"sepfilter-cli -s {daemon.address} lookup b")
    assert offered == {"blocked", "blue", r"b\$\(\>planted\)"}
    assert not Path("planted").exists()


@pytest.mark.skipif("SF_DEBS" in os.environ, reason="dpkg does this for the packages")
def test_reinstalling_and_uninstalling(directory: Path) -> None:
    staging = directory / "with space"
    places = f"DESTDIR={staging}", "PREFIX=/opt/sf"
    make("install", *places)
    assert all(name.startswith("opt/sf/") for name in files(staging))
    assert "=/opt/sf/bin/sepfilterd --config /opt/sf/etc/" in find(staging, "*.service").read_text()
    make("uninstall", *places)
    assert files(staging) == set()

    make("install", *places)
    config = staging / "opt/sf/etc/sepfilter/sepfilter.conf"
    config.write_text("# mine\n")
    make("install", *places)
    make("uninstall", *places)
    assert files(staging) == {"opt/sf/etc/sepfilter/sepfilter.conf"}
    assert config.read_text() == "# mine\n"
