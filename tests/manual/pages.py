"""Reads the manual's code blocks, and runs them as a reader would."""

import os
import re
import shlex
import sys

from support import ROOT
from support.processes import run

PAGES = ["README.md", *sorted(f"docs/{each.name}" for each in (ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def prose_of(page):
    return _BLOCK.sub("", text_of(page))


def blocks(page, *languages):
    return [body for language, body in _BLOCK.findall(text_of(page)) if language in languages]


def pages_with(*languages):
    return [page for page in PAGES if blocks(page, *languages)]


def transcript(block):
    """Each command of a `console` block, with the output that is shown for it."""
    return [tuple(part.split("\n", 1)) for part in re.split(r"(?m)^\$ ", block)[1:]]


def shell(script, folder):
    """`knm` and `python` are those under test, and `examples/` is the checkout's."""
    python = shlex.quote(sys.executable)
    functions = f'python() {{ {python} "$@"; }}; knm() {{ python -m knm_cli "$@"; }}\n'
    script = script.replace(" examples/", f" {shlex.quote(str(ROOT / 'examples'))}{os.sep}")
    return run("bash", "-ec", functions + script, cwd=folder, env={"COLUMNS": 400}).stdout


def shows(output, shown):
    """Whether the lines of `shown` are in `output`, in order. `...` stands for any text."""
    lines = iter(" ".join(line.split()) for line in output.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
            if not any(re.fullmatch(pattern, each) for each in lines):
                return False
    return True
