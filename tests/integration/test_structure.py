"""scripts/structure.py, the lint on calls and includes, against small trees."""

import sys
from pathlib import Path

import pytest

from servers import ROOT, run


def calling(name: str, callee: str = "abs") -> str:
    return f"int {callee}(int);\nint {name}(int x)\n{{\n    return {callee}(x);\n}}\n"


def lint(sources: dict[str, str]) -> str:
    """The faults that it finds."""
    for name, text in sources.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        if name.endswith(".c"):
            run("cc", "-c", name, "-o", Path(name).with_suffix(".o"))
    done = run(sys.executable, ROOT / "scripts/structure.py", ".", *sources, status=None)
    assert done.returncode == (done.stderr != "")
    return done.stderr


def test_calls_that_go_down_pass() -> None:
    assert lint({"daemon/net/a.c": calling("a", "b"), "daemon/persist/b.c": calling("b", "c"),
                 "common/base/c.c": calling("c")}) == ""


@pytest.mark.parametrize("sources, fault", [
    ({"proto/a.c": calling("a", "b"), "proto/b.c": calling("b", "c"),
      "proto/c.c": calling("c", "a")}, "proto/b.c uses c of proto/c.c"),
    ({"daemon/persist/a.c": calling("a", "b"), "daemon/store/b.c": calling("b")},
     "uses b of daemon/store/b.c, in a higher room"),
    ({"proto/a.h": '#include "daemon/b.h"\n'}, "includes daemon/b.h, in a higher room"),
    ({"client/a.c": calling("a", "b"), "daemon/base/b.c": calling("b")},
     "uses b of daemon/base/b.c, in another program"),
    ({"daemon/a.c": calling("a", "b"), "module/b.c": calling("b")},
     "uses b of module/b.c, in another program"),
    ({"client/a.h": '#include "module/b.h"\n'}, "includes module/b.h, in another program"),
])
def test_a_fault_is_named(sources: dict[str, str], fault: str) -> None:
    assert fault in lint(sources)


def test_an_exception_excuses_only_its_own_circle() -> None:
    kernel = {"proto/words.c": calling("a", "b"), "proto/words_avx2.c": calling("b", "a")}
    assert lint(kernel) == ""
    assert "a circle" in lint({**kernel, "proto/words_avx2.c": calling("b", "c"),
                               "proto/c.c": calling("c", "a")})
