"""Every setting behind a table's rows. It lists whatever the records hold, so a new key needs no code."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from eegshift.experiment.wording import joined
from eegshift.migrations import settings_from
from eegshift.report.entry import Entry
from eegshift.report.formats import Table, latex_text
from eegshift.report.paper.column import Column

_DECIDE_NOTHING = (
    *("output_dir", "report", "logger", "checkpoint_minutes", "controls", "ladder", "claim"),
    *("threads", "workers", "devices", "jobs_per_device"),
)
_LISTED_AS_IT_TURNED_OUT = ("seed", "targets", "device", "tuned_on", "sweep")
_DATA = ("data", "source_data")
_PLACES = ("path", "root", "url", "download")  # the hash of the contents stands for these
_ORDER = (*_DATA, "targets", "seeds", "protocol", "preprocess", "method", "encoder", "head", "aligner")

_NOTES = (
    "The keys are those of eegshift's configuration, and each id is a hash of contents.",
    "What is not listed has its default in the stated version of the software.",
)


class RowSettings:
    """A row's settings on one dataset, by dotted key. A tuned row can have other values for each target."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self._by_run = [_recorded(run.manifest) for run in entry.runs]
        self._targets = [[fold["target"] for fold in run.manifest["folds"]] for run in entry.runs]
        self.keys = list(dict.fromkeys(key for own in self._by_run for key in own))

    def values(self, key: str) -> list[Any]:
        """Those that occur, each once."""
        return list({_written(own[key]): own[key] for own in self._by_run if key in own}.values())

    def is_on(self, key: str) -> bool:
        return any(self.values(key))

    def said(self, key: str) -> str:
        """Its value in a sentence, or its values if the targets differ."""
        values = self.values(key)
        if values and all(isinstance(value, int | float) for value in values):
            ends = dict.fromkeys(f"{end:.4g}" for end in (min(values), max(values)))
            return " to ".join(ends)
        return " or ".join(map(_written, values))

    def parts(self, group: str) -> list[str]:
        """The keys of the named parts of a group such as `aligner`, in their order."""
        pattern = re.compile(rf"({re.escape(group)}\.[^.]+)\._target_")
        return [match[1] for match in map(pattern.fullmatch, self.keys) if match]

    def is_ours(self, part: str) -> bool:
        """Whether the part, such as `method.model`, is none of the user's own code."""
        return all(str(name).startswith("eegshift.") for name in self.values(f"{part}._target_"))

    @property
    def varied(self) -> list[str]:
        return [key for key in self.keys if len(self.values(key)) > 1]

    def listed(self) -> Iterator[tuple[tuple[str, str], str]]:
        """Each key with each of its values, and the targets that have it, unless all do."""
        targets: dict[tuple[str, str], list[str]] = defaultdict(list)
        for settings, own in zip(self._by_run, self._targets, strict=True):
            for key, value in settings.items():
                targets[key, _written(value)] += own
        everyone = {target for own in self._targets for target in own}
        for setting, own in targets.items():
            yield setting, "" if set(own) == everyone else f"for {', '.join(dict.fromkeys(own))}"
        yield ("targets", _written(sorted(self.entry.by_subject))), ""
        yield ("seeds", _written(self.entry.seeds)), ""


class Rows:
    """The rows of a paper's table, each with its settings in each column."""

    def __init__(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        by_name = {
            name: {own.name: RowSettings(own.entries[name]) for own in columns if name in own.entries}
            for name in names
        }
        self._by_name = {name: by_column for name, by_column in by_name.items() if by_column}

    def holders(
        self, facts_of: Callable[[RowSettings], Iterable[tuple[Any, str]]], everybody: str
    ) -> dict[Any, str]:
        """Each fact with the rows that it holds for. `facts_of` gives each with any limit, as "for S01"."""
        rows: dict[Any, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for name, by_column in self._by_name.items():
            columns = defaultdict(list)
            for column, settings in by_column.items():
                for fact, limit in facts_of(settings):
                    columns[fact, limit].append(column)
            for (fact, limit), own in columns.items():
                if len(own) < len(by_column):
                    limit = f"on {joined(own)} {limit}".strip()
                rows[fact][limit].append(name)

        def named(names: list[str], limit: str) -> str:
            who = everybody if len(names) == len(self._by_name) > 1 else joined(names)
            return f"{who} ({limit})" if limit else who

        return {
            fact: joined([named(names, limit) for limit, names in by_limit.items()])
            for fact, by_limit in rows.items()
        }

    def table(self) -> Table:
        holders = self.holders(RowSettings.listed, "all")
        keys = list(dict.fromkeys(_plain(key) for key, _ in holders))
        groups = list(dict.fromkeys([*_ORDER, *map(_group, keys)]))
        lines = [[key, value, rows] for (key, value), rows in holders.items()]
        lines.sort(key=lambda line: (groups.index(_group(line[0])), keys.index(_plain(line[0]))))
        return Table("settings", "All settings", ["Setting", "Value", "Rows"], lines, _NOTES)


def long_latex(table: Table) -> str:
    """Each line is a paragraph, so that the table runs over pages and needs no package."""

    def line(cells: Sequence[object]) -> str:
        texts = [re.sub(r"(?<=[a-z]\.)(?=\S)|(?<=/)", r"\\allowbreak{}", latex_text(cell)) for cell in cells]
        return r"\settingline" + "".join(f"{{{text}}}" for text in texts)

    boxes = [
        rf"\parbox[t]{{{width}\linewidth}}{{\raggedright\strut#{number}\strut}}"
        for number, width in enumerate([0.36, 0.34, 0.26], start=1)
    ]
    lines = [
        rf"\par\bigskip\noindent\textbf{{{table.title}.}} {latex_text(' '.join(table.notes))}\par\smallskip",
        r"\begingroup\footnotesize\setlength{\parskip}{0pt}",
        r"\newcommand{\settingline}[3]{\noindent" + r"\hfill".join(boxes) + r"\par}",
        r"\hrule\smallskip",
        line(table.columns),
        r"\smallskip\hrule\smallskip",
        *map(line, table.rows),
        r"\smallskip\hrule\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _recorded(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """All in a run's record that decides its results."""
    settings = {}
    for key, value in _flattened(settings_from(manifest["config"])):
        group = _group(key)
        is_of_data = group in _DATA and (value is None or key.rpartition(".")[2] in _PLACES)
        if not (is_of_data or group in (*_DECIDE_NOTHING, *_LISTED_AS_IT_TURNED_OUT)):
            settings[key] = value
    for key, value in manifest.get("settled", {}).items():
        settings[f"{key} (settled)"] = value
    for key, searched in ((manifest.get("tuning") or {}).get("ranges") or {}).items():
        settings[f"{key} (searched)"] = searched
    for group in _DATA:
        if data := manifest[group]:
            settings[f"{group} (id)"] = data["identity"][:8]
            settings[f"{group}.channels (read)"] = data["ch_names"]
            settings[f"{group}.window (cut)"] = data["window"]
    for name, content in manifest.get("inputs", {}).items():
        if not name.startswith("data "):
            settings[f"inputs.{name} (id)"] = content[:8]
    return settings | {"device": manifest.get("device")}


def _flattened(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in node.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _plain(key: str) -> str:
    """Without a remark such as "(searched)"."""
    return key.partition(" ")[0]


def _group(key: str) -> str:
    return _plain(key).partition(".")[0]


def _written(value: Any) -> str:
    """With every digit."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False).replace('"', "")
