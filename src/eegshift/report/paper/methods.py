"""A Methods section, from what the runs stored: its text, and then a table of every setting."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from eegshift.experiment.source_sets import source_sets
from eegshift.experiment.wording import counted, joined
from eegshift.preprocessing.channels import motor_channels
from eegshift.protocols import Protocol
from eegshift.report.comparison import Comparison
from eegshift.report.contrasts import CHOICE_OF_TEST
from eegshift.report.formats import latex_text, markdown_text, to_markdown
from eegshift.report.paper.column import Column
from eegshift.report.paper.references import Reference, cited_for, from_text
from eegshift.report.paper.settings import Rows, RowSettings, long_latex
from eegshift.report.paper.target_use import target_use

# Citations stand between these until the text around them has been escaped. No name can hold one.
_MARK = "\0"

_LIBRARIES = {
    "eegshift": "eegshift",
    "python": "Python",
    "torch": "PyTorch",
    "pytorch-lightning": "PyTorch Lightning",
    "mne": "MNE-Python",
    "scipy": "SciPy",
    "scikit-learn": "scikit-learn",
    "pyriemann": "pyRiemann",
}
_FILTERS = {"Butterworth": "Butterworth", "Chebyshev": "Chebyshev", "Fir": "FIR"}
_OPTIMISERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}
_SCHEDULES = ("callbacks.progressive", "callbacks.annealed")
_SCALING = {"sources": "scaled by the sources' power", "moving": "standardised by a moving average"}


class MethodsText:
    """The protocol, preprocessing, use of the target, settings, statistics and versions behind a table."""

    def __init__(self, rows: Sequence[str], columns: Sequence[Column], reference: str | None) -> None:
        self._columns = [column for column in columns if column.entries]
        self._rows = Rows(rows, self._columns)
        self._entries = [entry for column in self._columns for entry in column.entries.values()]
        self._cited: dict[str, Reference] = {}
        paragraphs = [
            [
                *(sentence for column in self._columns for sentence in self._data(column)),
                *self._by_row("For {rows}, {text}.", self._pooling),
            ],
            [
                *self._by_row("For {rows}, trials were {text}.", lambda row: [_conditioning(row)]),
                *self._by_row("For {rows}, {text}.", _preparation),
            ],
            [
                *self._by_row("For {rows}, we used {text}.", lambda row: [self._method(row)]),
                *self._by_row("Training of {rows} used {text}.", _training),
                *self._by_row("For {rows}, {text}.", _departures),
            ],
            ["The target's trials were used as follows.", *self._by_row("For {rows}, {text}.", self._target)],
            [*self._statistics(reference), self._versions(), "The table below lists every setting."],
        ]
        self._paragraphs = [" ".join(sentences) for sentences in paragraphs]

    def latex(self) -> str:
        text = self._written(latex_text, lambda keys: f"~\\cite{{{','.join(keys)}}}")
        return text + long_latex(self._rows.table())

    def markdown(self) -> str:
        def cite(keys: list[str]) -> str:
            return markdown_text(f" ({'; '.join(self._cited[key].short for key in keys)})")

        return self._written(markdown_text, cite) + to_markdown(self._rows.table())

    def bibtex(self) -> str:
        return "\n".join(reference.bibtex for reference in self._cited.values())

    def _written(self, escape: Callable[[str], str], cite: Callable[[list[str]], str]) -> str:
        text = ""
        for paragraph in self._paragraphs:
            parts = paragraph.split(_MARK)
            parts[::2] = map(escape, parts[::2])
            parts[1::2] = [cite(keys.split()) for keys in parts[1::2]]
            text += "".join(parts) + "\n\n"
        return text

    def _cite(self, references: Iterable[Reference]) -> str:
        by_key = {reference.key: reference for reference in references}
        self._cited |= by_key
        if by_key:
            return f"{_MARK}{' '.join(by_key)}{_MARK}"
        return ""

    def _by_row(self, sentence: str, describe: Callable[[RowSettings], Iterable[str]]) -> list[str]:
        """A sentence for each set of rows, with all the clauses that hold for just those."""
        holders = self._rows.holders(lambda row: [(clause, "") for clause in describe(row)], "all methods")
        clauses = defaultdict(list)
        for clause, rows in holders.items():
            clauses[rows].append(clause)
        return [sentence.format(rows=rows, text="; ".join(own)) for rows, own in clauses.items()]

    def _data(self, column: Column) -> list[str]:
        main, *apart = column.comparisons
        data = main.manifest["data"]
        config = main.manifest["config"]
        sentences = [
            f"On {column.name}{self._cite(_data_references(data, config.get('data')))}, we tested "
            f"{counted(len(main.subjects), 'subject')}, with {counted(len(data['ch_names']), 'channel')} "
            f"and the classes {joined(data['classes'])}.",
            *main.data_notes,
            *main.class_notes,
            *main.caveats,
            f"We used {self._protocol(main)}",
        ]
        for own in apart:
            rows = joined([entry.label for entry in own.entries])
            sentences.append(f"For {rows}, we used {self._protocol(own)}")
            sentences += [caveat for caveat in own.caveats if caveat not in sentences]
        return sentences

    def _protocol(self, comparison: Comparison) -> str:
        manifest = comparison.manifest
        # Rows that draw their own number of sources say so among their settings.
        n_sources = comparison.shared.get("protocol.n_sources")
        protocol = Protocol(**manifest["config"]["protocol"] | {"n_sources": n_sources})
        text = (
            f"{protocol.title}: for each target subject, a method learnt from {protocol.learns_from}, "
            f"and from the target it was given {protocol.sees}."
        )
        if protocol.is_cross_dataset:
            sets = self._source_sets(manifest)
            text += f" The source {'dataset was' if len(sets) == 1 else 'datasets were'} {joined(sets)}."
        if protocol.name.endswith("holdout"):
            text += f" That part was {protocol.shown_fraction:.0%}, drawn at random {protocol.repeats} times."
        if protocol.runs > 1:
            text += f" Each split was trained {protocol.runs} times."
        if protocol.class_shares:
            shares = joined([f"{share:.0%}" for share in protocol.class_shares])
            text += f" The target's unlabelled trials were subsampled to class shares of {shares}."
        return text

    def _source_sets(self, manifest: Mapping[str, Any]) -> list[str]:
        source = manifest["source_data"]
        described = source.get("sets", {"": source}).values()
        pairs = zip(described, source_sets(manifest["config"]).values(), strict=True)
        return [data["name"] + self._cite(_data_references(data, keys)) for data, keys in pairs]

    def _pooling(self, row: RowSettings) -> list[str]:
        if not row.values("protocol.pooled_weight") or not row.entry.manifest.get("shares"):
            return []
        sets = joined(self._source_sets(row.entry.manifest))
        weight = row.values("protocol.pooled_weight")[0]
        if weight == "auto":
            return [
                f"subjects of {sets}, drawn at random, joined the study's own sources; each set's share of "
                "them was chosen in each fold by cross-validating a ridge regression on tangent vectors over "
                "the own sources, without the target"
            ]
        if weight == 1:
            return [f"all subjects of {sets} joined the study's own sources"]
        return [f"{weight:.0%} of the subjects of {sets}, drawn at random, joined the study's own sources"]

    def _target(self, row: RowSettings) -> list[str]:
        return target_use(row, len(_channels(row)), lambda use: self._cite(cited_for(use)))

    def _method(self, row: RowSettings) -> str:
        method = row.entry.method
        text = f"the method {method}{self._cite(cited_for(f'method={method}'))}"
        parts = []
        if not row.is_ours("method.model"):
            parts.append(f"the module {row.said('method.model._target_')}")
        if row.is_on("encoder._target_"):
            parts.append(f"the encoder {self._part(row, 'encoder')}")
        parts += [f"the loss {self._part(row, key)}{_weight(row, key)}" for key in row.parts("aligner")]
        return f"{text}, with {joined(parts)}" if parts else text

    def _part(self, row: RowSettings, key: str) -> str:
        """An encoder's or aligner's class, cited if it is one of ours."""
        target = row.said(f"{key}._target_")
        if not row.is_ours(key):
            return target
        name = target.replace("eegshift.encoders.", "").replace("eegshift.aligners.", "")
        return name + self._cite(cited_for(name))

    def _statistics(self, reference: str | None) -> list[str]:
        seeds = sorted({seed for entry in self._entries for seed in entry.seeds})
        noun = "seeds" if len(seeds) > 1 else "seed"
        sentences = [
            f"We used the {noun} {joined([*map(str, seeds)])}, "
            "and averaged each subject's balanced accuracy over all its runs."
        ]
        if any(column.tests for column in self._columns):
            sentences += [
                f"The methods were compared with {reference} by two-sided tests, paired over subjects.",
                CHOICE_OF_TEST.replace(" is used", " was used").replace(" finds ", " found "),
                "The p values of each dataset were corrected by the Benjamini-Hochberg procedure"
                f"{self._cite(cited_for('correction'))}.",
            ]
        return sentences

    def _versions(self) -> str:
        manifests = [run.manifest for entry in self._entries for run in entry.runs]
        libraries = []
        for library, name in _LIBRARIES.items():
            versions = sorted({own["versions"][library] for own in manifests if library in own["versions"]})
            libraries.append(f"{name} {' or '.join(versions)}{self._cite(cited_for(f'library={library}'))}")
        if commits := sorted({own["commit"][:7] for own in manifests if own["commit"]}):
            libraries[0] += f" (commit {' or '.join(commits)})"
        return f"The software was {joined(libraries)}."


def _data_references(data: Mapping[str, Any], config: Mapping[str, Any] | None) -> list[Reference]:
    if known := cited_for(f"data={(config or {}).get('kind')}"):
        return known
    if data["citation"]:
        return [from_text(data["citation"])]
    return []


def _channels(row: RowSettings) -> Sequence[str]:
    offered = row.entry.manifest["data"]["ch_names"]
    if "motor" in row.values("preprocess.channels"):
        return motor_channels(offered)
    return offered


def _conditioning(row: RowSettings) -> str:
    done = [_step(row, key) for key in row.parts("preprocess.steps")]
    if Protocol(row.entry.manifest["protocol"]).is_online and done:
        done[-1] += " (all causally)"
    windows = [f"from {start:.3g} to {end:.3g} s" for start, end in row.values("data.window (cut)")]
    done.append(f"cut {' or '.join(windows)} after the cue")
    done += [_step(row, key) for key in row.parts("preprocess.after_ica")]
    done += [_SCALING[own] for own in row.values("preprocess.standardise") if own in _SCALING]
    return joined(done)


def _step(row: RowSettings, key: str) -> str:
    name = row.said(f"{key}._target_").rpartition(".")[2]
    if name in _FILTERS and row.is_on(f"{key}.low") and row.is_on(f"{key}.high"):
        return f"band-passed at {row.said(f'{key}.low')}-{row.said(f'{key}.high')} Hz ({_FILTERS[name]})"
    if name == "Resample":
        return f"resampled to {row.said(f'{key}.sfreq')} Hz"
    return f"passed through {name}"


def _preparation(row: RowSettings) -> Iterator[str]:
    if row.is_on("data.quality"):
        yield "faulty electrodes were detected from each person's own signals, and kept out of all fitting"
    if (n_used := len(_channels(row))) < len(row.entry.manifest["data"]["ch_names"]):
        yield f"only the {n_used} FC, C and CP channels were used"
    if row.is_on("preprocess.reflect") or row.is_on("method.reflect"):
        yield "source trials were also mirrored, where their classes and the montage have mirror images"
    if row.is_on("method.mirror (settled)"):
        yield "each trial's prediction was averaged with that of its mirror image"
    if names := [row.said(f"{key}._target_").rpartition(".")[2] for key in row.parts("augment")]:
        yield f"training batches were augmented by {joined(names)}"


def _weight(row: RowSettings, aligner: str) -> str:
    if row.is_on(f"method.search.{aligner.partition('.')[2]}"):
        return " at a weight chosen by cross-validation on the sources"
    if not row.values(f"{aligner}.weight"):
        return ""
    text = f" at weight {row.said(f'{aligner}.weight')}"
    if "progressive" in row.values(f"{aligner}.schedule"):
        text += " on the rising schedule"
    return text


def _training(row: RowSettings) -> list[str]:
    if not row.is_on("batch_size"):
        return []
    is_stated = row.is_on("trainer.max_epochs") or row.is_on("trainer.max_steps")
    keys = {unit: f"trainer.{'max' if is_stated else 'default'}_{unit}" for unit in ("epochs", "steps")}
    limits = [f"{row.said(key)} {unit}" for unit, key in keys.items() if row.is_on(key)]
    budget = f"batches of {row.said('batch_size')} source trials, for at most {' or '.join(limits)}"
    if not is_stated and row.is_on("trainer.least_steps"):
        budget += f", with more epochs where that made fewer than {row.said('trainer.least_steps')} steps"
    if not (row.is_ours("method") and row.is_ours("method.model")):
        # The user's class may ignore the keys, so only the training's own log can be trusted.
        history = [point for fold in row.entry.folds for point in fold.history]
        if rates := [point["schedule/lr"] for point in history if "schedule/lr" in point]:
            budget += f", at a highest logged learning rate of {max(rates):.3g}"
        return [budget]
    details = [f"learning rate {row.said('optimizer.lr')}"]
    if row.is_on("optimizer.weight_decay"):
        details.append(f"weight decay {row.said('optimizer.weight_decay')}")
    if row.is_on("optimizer.anneal"):
        details.append("annealed")
    if (schedule := row.said("scheduler.name")) not in ("", "none"):
        details.append(f"{schedule} schedule")
    name = row.said("optimizer.name")
    return [f"{_OPTIMISERS.get(name, name)} ({', '.join(details)}) on {budget}"]


def _departures(row: RowSettings) -> Iterator[str]:
    """Where the stated sources, weights, rate or length of training are not the whole account."""
    if "eegshift.tangent_ensemble.Pretrained" in row.values("method._target_"):
        origin = row.said("method.weights") if row.is_on("method.weights") else "PhysioNet's subjects"
        use = "joined" if row.is_on("method.pretrained_trials") else "replaced"
        yield f"weights that had been learnt beforehand ({origin}) {use} the sources"
    if any("progressive" in row.values(f"{key}.schedule") for key in row.parts("aligner")):
        gamma = row.said("callbacks.progressive.gamma") or "10"
        yield (
            "the rising schedule multiplied a weight by 2 / (1 + exp(-gamma p)) - 1, "
            f"where p was the share of training done and gamma was {gamma}"
        )
    if row.is_on("method.source_epochs"):
        epochs = row.said("method.source_epochs")
        yield f"each source's network started from one trained on all sources, and took {epochs} more epochs"
    if row.is_on("method.rate_factor"):
        yield f"fine-tuning used {row.said('method.rate_factor')} times that learning rate"
    protocol = Protocol(**row.entry.config["protocol"])
    is_our_network = row.is_on("batch_size") and row.is_ours("method")
    if protocol.is_grouped and is_our_network and row.values("method.source_epochs") != [None]:
        yield (
            "that training was on the sources alone, and any with a target's trials followed it, for "
            f"{protocol.adaptation_length:g} times the steps and at {protocol.adaptation_rate:g} times the "
            "learning rate"
        )
    others = [key for key in row.parts("callbacks") if key not in _SCHEDULES]
    if names := [row.said(f"{key}._target_").rpartition(".")[2] for key in others]:
        yield f"training was also subject to {joined(names)}"
    if varied := [key for key in row.varied if " " not in key and key != "device"]:
        yield f"the targets differed in {joined(varied)}, and the table gives each one's value"
