"""Self-contained pages, and writing them."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegshift import __version__
from eegshift.errors import EegshiftError
from eegshift.outputs import is_ours, write_output
from eegshift.report.formats import Table


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: bytes

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


@dataclass(frozen=True)
class Part:
    """A section of a `sheet`."""

    title: str
    pictures: Sequence[Picture]
    tables: Sequence[Table]


def html(template: str, **values: Any) -> bytes:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("eegshift.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(f"{template}.html.jinja").render(version=__version__, **values)
    return page.encode(errors="replace")


def sheet(title: str, answer: Sequence[str], parts: Sequence[Part], warnings: Sequence[str] = ()) -> bytes:
    """A page about one question. The first sentence of `answer` is its headline."""
    return html("sheet", title=title, answer=answer, parts=parts, warnings=warnings)


def require_writable(page: Path) -> None:
    """Refuse, before any work, a place where the page cannot go or would replace something else."""
    folder = next(parent for parent in page.absolute().parents if parent.exists())
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm"):
        raise EegshiftError(f"{page} is no name for a page. Name a file that ends in .html.")
    if page.exists() and not is_ours(page):
        raise EegshiftError(f"{page} exists, and was edited or is not eegshift's. Name another place.")
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise EegshiftError(f"Cannot write {page}: {folder} is not a writable folder. Name another place.")


def write_files(folder: Path, files: Mapping[Path, bytes]) -> dict[Path, Path]:
    """Returns where each went, which is beside its place if a file of the user's is there."""
    try:
        return {path: write_output(folder / path, content) for path, content in files.items()}
    except OSError as error:
        raise EegshiftError(f"Cannot write to {folder}: {error.strerror}. Name another folder.") from None
