"""MkDocs hooks that let the pages be written for the repository and still work as a site.

The README and the changelog become pages, any other linked file outside docs/ is copied into the site, and
each module that api.md lists gets a page of its docstrings.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
OUTSIDE = {"index.md": ROOT / "README.md", "changelog.md": ROOT / "CHANGELOG.md"}

_LINKED_PATH = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_MODULE_ROW = re.compile(r"^\| `(eegshift[\w.]*)` \| (.*) \|$", re.MULTILINE)


def _modules() -> dict[str, list[str]]:
    """Each public module, with the names that its row gives. Without any, its `__all__` applies."""
    rows = _MODULE_ROW.findall((DOCS / "api.md").read_text(encoding="utf-8"))
    return {module: re.findall(r"`(\w+)`", purpose) for module, purpose in rows}


def _api_page(module: str, names: list[str]) -> str:
    if not names:
        return f"::: {module}\n    options: {{heading_level: 1, show_root_full_path: true}}\n"
    return "\n\n".join([f"# {module}", *(f"::: {module}.{name}" for name in names)])


def _source(file: File) -> Path:
    return OUTSIDE.get(file.src_uri, DOCS / file.src_uri)


def _place_in_site(path: Path) -> str:
    for place, source in OUTSIDE.items():
        if path == source:
            return place
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix()}"


def on_config(config: MkDocsConfig) -> None:
    (section,) = (entry["Python API"] for entry in config.nav if "Python API" in entry)
    section += [{module: f"api/{module}.md"} for module in _modules()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for place, source in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(source)))
    linked = set()
    for file in files.documentation_pages():
        linked |= {
            (_source(file).parent / link).resolve() for link in _LINKED_PATH.findall(file.content_string)
        }
    for path in sorted(linked):
        place = _place_in_site(path)
        if place.startswith("repository/") and path.is_file():
            files.append(
                File.generated(config, place, abs_src_path=str(path), inclusion=InclusionLevel.NOT_IN_NAV)
            )
    for module, names in _modules().items():
        files.append(File.generated(config, f"api/{module}.md", content=_api_page(module, names)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def link_in_site(link: re.Match[str]) -> str:
        place = _place_in_site((_source(page.file).parent / link[0]).resolve())
        return Path(os.path.relpath(place, Path(page.file.src_uri).parent)).as_posix()

    markdown = _LINKED_PATH.sub(link_in_site, markdown)
    if page.file.src_uri == "api.md":
        return _MODULE_ROW.sub(r"| [`\1`](api/\1.md) | \2 |", markdown)
    return markdown
