"""Follow the tutorials as a reader would, and write what they print and draw back into the manual.

A page's `sh` blocks are run, unless the line before one is `<!-- not run: REASON -->`. A block that begins
with a comment that names a file is saved as that file. A generated section directly below a block gets what
the block printed. tests/test_docs.py follows the same blocks with less data.
"""

import argparse
import base64
import os
import re
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.pages import DOCS, Page
from eegshift.cli import main as eegshift
from eegshift.sitting.server import Event, PageServer

# Each tutorial's picture: the HTML page that it writes, and a pattern that finds the figure by its caption.
PICTURES = {
    "comparing": ("outputs/paper/report.html", "diagonal"),
    "extending": ("outputs/first/report.html", "Training curves"),
    "sitting": ("check.html", "ERD"),
}

_BLOCK = re.compile(
    r"(?P<skipped><!-- not run: [^\n]* -->\n+)?"
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```\n"
    r"(\n<!-- generated: (?P<section>[^\n]*) -->)?",
    re.DOTALL | re.MULTILINE,
)
_FILE_NAME = re.compile(r"(?:# @package .*\n)?# (\S+\.(?:py|yaml))\n")


class Block(NamedTuple):
    language: str
    code: str
    section: str | None
    """The name of the section that shows its output."""


def blocks(markdown: str) -> list[Block]:
    found = [match for match in _BLOCK.finditer(markdown) if not match["skipped"]]
    return [Block(match["language"], match["code"], match["section"]) for match in found]


def follow(block: Block) -> None:
    """Save the block's file, or run its commands, in the working directory."""
    if named := _FILE_NAME.match(block.code):
        path = Path(named[1])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block.code, encoding="utf-8")
    elif block.language == "sh":
        for line in block.code.replace("\\\n", " ").splitlines():
            _run(line)


def _run(line: str) -> None:
    """In this process, since the imports take longer than most of the commands."""
    words = shlex.split(line.replace("python train.py", "eegshift train"), comments=True)
    import_path = list(sys.path)
    if words[0] == "PYTHONPATH=.":
        import_path.insert(0, str(Path.cwd()))
        words = words[1:]
    if words[0] != "eegshift":
        raise ValueError(f"Cannot run `{line}`. Put <!-- not run: REASON --> before its block.")
    if words[1] == "record":
        words.append("--no-browser")
    if "--simulate" in words:
        words += ["--speed", "inf"]
    with patch("sys.path", import_path), patch("eegshift.sitting.server.PageServer", _AttendedPage):
        eegshift(words[1:])


class _AttendedPage(PageServer):
    """A page whose reader presses Continue at once."""

    has_listeners = True

    def send(self, event: Event, keep: bool = False, topic: str = "events") -> None:
        if "number" in event:
            self.messages.put({"number": event["number"], "next": True, "drawn": time.time()})

    def __exit__(self, *details: object) -> None:
        self.has_listeners = False
        super().__exit__(*details)


def picture(tutorial: str) -> bytes:
    """The SVG figure of a tutorial that has been followed in the working directory."""
    page, caption = PICTURES[tutorial]
    html = Path(page).read_text(encoding="utf-8")
    for encoded, text in re.findall(r'<img src="data:image/svg\+xml;base64,([^"]*)" alt="([^"]*)"', html):
        if re.search(caption, text):
            return base64.b64decode(encoded)
    raise ValueError(f"{page} has no figure whose caption says '{caption}'.")


@contextmanager
def _printing_to(path: Path) -> Iterator[None]:
    """By file descriptor, so that it holds for a sweep's processes too."""
    terminal = os.dup(1)
    with path.open("w") as file:
        os.dup2(file.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(terminal, 1)
            os.close(terminal)


def _without_progress(printed: str) -> str:
    after_the_jobs = re.split(r"^Finished: .*$", printed, flags=re.MULTILINE)[-1]
    lines = [line.rstrip() for line in after_the_jobs.splitlines() if "━" not in line]
    return "\n".join(lines).strip("\n")


def rewrite(tutorial: str) -> None:
    page = Page(DOCS / f"{tutorial}.md")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        log = Path("printed.txt")
        for block in blocks(page.path.read_text(encoding="utf-8")):
            with _printing_to(log):
                follow(block)
            if block.section:
                printed = _without_progress(log.read_text(encoding="utf-8"))
                page.replace(block.section, [f"```text\n{printed}\n```"])
        (DOCS / "images" / f"{tutorial}.svg").write_bytes(picture(tutorial))
    page.save()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tutorials", nargs="*", default=list(PICTURES), help="(default: all)")
    for name in parser.parse_args().tutorials:
        rewrite(name)
