"""What `make install` leaves behind; or, with SF_DEBS set, what the Debian packages hold."""

import os
import re
from pathlib import Path

import pytest

from manual import blocks
from servers import HOST, ROOT, Daemon, Servers, lines, make, run

PROGRAMS = ["sepfilterd", "sepfilter-cli", "sepfilter-entropy"]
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
    declared = set(re.findall(r"\b(sf_\w+)\(", find(root, "sepfilter.h").read_text()))
    assert symbols(find(root, "libsepfilter.so.1"), "--dynamic", "--defined-only") == declared
    archived = symbols(find(root, "libsepfilter.a"), "--defined-only")
    assert declared <= archived
    assert [name for name in archived if not name.startswith("sf_")] == []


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


def not_named(page: str, names: set[str]) -> set[str]:
    return names - set(re.findall(r"[\w-]+", page))


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_man_page_names_every_flag(root: Path, program: str) -> None:
    assert not_named(manual(root, program), flags_of(program)) == set()


def test_the_clients_man_page_names_every_command(root: Path) -> None:
    assert {"load", "squid-helper", "stats"} <= commands()
    assert not_named(manual(root, "sepfilter-cli"), commands()) == set()


def test_the_configurations_man_page_names_every_setting(root: Path) -> None:
    settings = {flag[2:] for flag in flags_of("sepfilterd")}
    settings |= set(re.findall(r"^  (\w+)=", run("sepfilterd", "--help").stdout, re.M))
    settings -= {"help", "version", "config", "check-config", "salvage"}
    assert not_named(manual(root, "sepfilter.conf"), settings) == set()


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
