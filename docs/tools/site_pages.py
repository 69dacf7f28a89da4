"""Gather the site's pages in build/pages, since they are written to be read in the repository.

The README and the changelog become pages, any other linked file outside docs/ is copied, and each module
that api.md lists gets a page of its docstrings.
"""

import os
import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = ROOT / "build" / "pages"
OUTSIDE = {ROOT / "README.md": PAGES / "index.md", ROOT / "CHANGELOG.md": PAGES / "changelog.md"}

_LINKED_PATH = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_MODULE_ROW = re.compile(r"^\| `(eegshift[\w.]*)` \| (.*) \|$", re.MULTILINE)


def _place(source: Path) -> Path:
    if source in OUTSIDE:
        return OUTSIDE[source]
    if source.is_relative_to(DOCS):
        return PAGES / source.relative_to(DOCS)
    return PAGES / "repository" / source.relative_to(ROOT)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def _copy_page(page: Path) -> None:
    """With the other files that it links to. A link to a missing file raises an error."""

    def link_in_site(link: re.Match[str]) -> str:
        linked = (page.parent / link[0]).resolve(strict=True)
        if linked.suffix != ".md":
            _write(_place(linked), linked.read_bytes())
        return Path(os.path.relpath(_place(linked), _place(page).parent)).as_posix()

    text = _LINKED_PATH.sub(link_in_site, page.read_text(encoding="utf-8"))
    _write(_place(page), text.encode())


def _module_page(module: str, names: list[str]) -> str:
    """Without `names`, the module's `__all__` applies."""
    if not names:
        return f"# {module}\n\n::: {module}\n    options: {{show_root_heading: false}}\n"
    return "\n\n".join([f"# {module}", *(f"::: {module}.{name}" for name in names)])


def _add_api_reference() -> None:
    index = PAGES / "api.md"
    text = index.read_text(encoding="utf-8")
    for module, purpose in _MODULE_ROW.findall(text):
        page = _module_page(module, re.findall(r"`(\w+)`", purpose))
        _write(PAGES / "api" / f"{module}.md", page.encode())
    _write(index, _MODULE_ROW.sub(r"| [`\1`](api/\1.md) | \2 |", text).encode())


def main() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    for page in [*OUTSIDE, *DOCS.rglob("*.md")]:
        _copy_page(page)
    shutil.copy(DOCS / "site.css", PAGES)
    _add_api_reference()


if __name__ == "__main__":
    main()
