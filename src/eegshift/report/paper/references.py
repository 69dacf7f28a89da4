"""The papers to cite. In references.bib, each entry's `keywords` name the settings that it is cited for."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from eegshift.report.formats import latex_text
from eegshift.storage import digest

_KEYWORDS = re.compile(r"^  keywords = \{(.*)\},\n", re.MULTILINE)


@dataclass(frozen=True)
class Reference:
    key: str
    short: str
    """As in "He and Wu 2020"."""
    bibtex: str


def cited_for(use: str) -> list[Reference]:
    """The papers for a use such as `method=msdan`; none for one that is the user's own."""
    return _library().get(use, [])


def from_text(citation: str) -> Reference:
    """For a dataset that the library lacks, from the credit that it came with."""
    key = f"data{digest(citation)[:6]}"
    return Reference(
        key,
        citation.rstrip("."),
        f"@misc{{{key},\n  key = {{{key}}},\n  note = {{{latex_text(citation)}}},\n}}\n",
    )


@cache
def _library() -> dict[str, list[Reference]]:
    text = files(__package__).joinpath("references.bib").read_text(encoding="utf-8")
    library: dict[str, list[Reference]] = {}
    for entry in re.findall(r"^@.*?^\}\n", text, re.MULTILINE | re.DOTALL):
        fields = dict(re.findall(r"^  (\w+) = \{(.*)\},$", entry, re.MULTILINE))
        key = entry.partition("{")[2].partition(",")[0]
        reference = Reference(key, f"{_authors(fields['author'])} {fields['year']}", _KEYWORDS.sub("", entry))
        for use in fields["keywords"].split(", "):
            library.setdefault(use, []).append(reference)
    return library


def _authors(field: str) -> str:
    surnames = [author.partition(",")[0] for author in field.split(" and ")]
    if len(surnames) <= 2 and "others" not in surnames:
        return " and ".join(surnames)
    return f"{surnames[0]} et al."
