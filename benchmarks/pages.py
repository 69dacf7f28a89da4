"""A Markdown page with generated sections, each of which is rewritten on its own."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.report.statistics import Summary
from eegshift.storage import write_text

DOCS = Path(__file__).resolve().parents[1] / "docs"

Row = dict[str, str]


class Page:
    """A section lies between the lines `<!-- generated: NAME -->` and `<!-- /generated -->`."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise EegshiftError(f"There is no page {path}.")
        self.path = path
        self._text = path.read_text(encoding="utf-8")

    def _find(self, name: str) -> re.Match[str]:
        start, end = f"<!-- generated: {name} -->", "<!-- /generated -->"
        pattern = f"^{re.escape(start)}$((?:(?!<!-- generated).)*?)^{end}$"
        found = list(re.finditer(pattern, self._text, re.DOTALL | re.MULTILINE))
        if len(found) != 1:
            raise EegshiftError(
                f"{self.path} needs a line {start} and, below it, a line {end}. Add them once."
            )
        return found[0]

    @property
    def names(self) -> list[str]:
        return re.findall("^<!-- generated: (.*) -->$", self._text, re.MULTILINE)

    def section(self, name: str) -> str:
        return self._find(name)[1].strip()

    def replace(self, name: str, paragraphs: Sequence[str]) -> None:
        start, end = self._find(name).span(1)
        self._text = self._text[:start] + "\n\n".join(["", *paragraphs, ""]) + self._text[end:]

    def save(self) -> None:
        write_text(self.path, self._text)


def table(rows: Sequence[Row], text_columns: Sequence[str]) -> str:
    """A Markdown table with every column that any row has. Those that are not text are set right."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    rule = ["---" if column in text_columns else "---:" for column in columns]
    lines = [columns, rule, *([row.get(column, "") for column in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def points(gain: Summary) -> str:
    """A gain and its interval, in percentage points."""
    if math.isnan(gain.low):  # one subject has no interval
        return f"{100 * gain.mean:+z.1f}"
    return f"{100 * gain.mean:+z.1f} ({100 * gain.low:+z.1f} to {100 * gain.high:+z.1f})"
