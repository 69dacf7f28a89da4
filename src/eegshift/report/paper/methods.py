"""A paragraph for a Methods section, from what the runs stored."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from eegshift.experiment.wording import joined
from eegshift.preprocessing.channels import motor_channels
from eegshift.preprocessing.ica import MIN_CHANNELS
from eegshift.protocols import Protocol
from eegshift.report.comparison import Comparison
from eegshift.report.contrasts import CHOICE_OF_TEST
from eegshift.report.entry import Entry
from eegshift.report.formats import counted, latex_text, markdown_text
from eegshift.report.naming import own_settings
from eegshift.report.paper.column import Column
from eegshift.report.paper.references import Reference, cited_for, from_text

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
_SCALING = {
    "sources": "scaled by the sources' power",
    "subject": "scaled by each subject's power",
    "moving": "standardised by a moving average",
}


class MethodsParagraph:
    """The protocol, preprocessing, settings, seeds, statistics and versions behind a table."""

    def __init__(self, rows: Sequence[str], columns: Sequence[Column], reference: str | None) -> None:
        self._rows = rows
        self._columns = [column for column in columns if column.entries]
        self._entries = [entry for column in self._columns for entry in column.entries.values()]
        self._cited: dict[str, Reference] = {}
        sentences = [
            *(sentence for column in self._columns for sentence in self._data(column)),
            *self._by_row("For {rows}, trials were {text}.", self._preprocessing),
            *self._by_row("For {rows}, {text}.", _channel_choice),
            *self._by_row("For {rows}, {text}.", _reflection),
            *self._by_row("{rows} is {text}.", self._method),
            *self._by_row("Training of {rows} used {text}.", _training),
            *self._statistics(reference),
            self._versions(),
        ]
        self._text = " ".join(sentences)

    def latex(self) -> str:
        return self._written(latex_text, lambda keys: f"~\\cite{{{','.join(keys)}}}")

    def markdown(self) -> str:
        def cite(keys: list[str]) -> str:
            return markdown_text(f" ({'; '.join(self._cited[key].short for key in keys)})")

        return self._written(markdown_text, cite)

    def bibtex(self) -> str:
        return "\n".join(reference.bibtex for reference in self._cited.values())

    def _written(self, escape: Callable[[str], str], cite: Callable[[list[str]], str]) -> str:
        parts = self._text.split(_MARK)
        parts[::2] = map(escape, parts[::2])
        parts[1::2] = [cite(keys.split()) for keys in parts[1::2]]
        return "".join(parts) + "\n"

    def _cite(self, references: Iterable[Reference]) -> str:
        by_key = {reference.key: reference for reference in references}
        self._cited |= by_key
        if by_key:
            return f"{_MARK}{' '.join(by_key)}{_MARK}"
        return ""

    def _by_row(self, sentence: str, describe: Callable[[Entry], str]) -> list[str]:
        """A sentence for each description, with the rows, and if need be the columns, that it holds for."""
        holders = defaultdict(list)
        for row in self._rows:
            by_text = defaultdict(list)
            for column in self._columns:
                if row in column.entries:
                    by_text[describe(column.entries[row])].append(column.name)
            for text, names in by_text.items():
                if len(by_text) == 1:
                    holders[text].append(row)
                else:
                    holders[text].append(f"{row} (on {joined(names)})")
        return [sentence.format(rows=joined(rows), text=text) for text, rows in holders.items() if text]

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
        if source := manifest["source_data"]:
            references = _data_references(source, manifest["config"].get("source_data"))
            text += f" The source dataset was {source['name']}{self._cite(references)}."
        if protocol.name.endswith("holdout"):
            text += f" That part was {protocol.shown_fraction:.0%}, drawn at random {protocol.repeats} times."
        if protocol.runs > 1:
            text += f" Each split was trained {protocol.runs} times."
        if protocol.class_shares:
            shares = joined([f"{share:.0%}" for share in protocol.class_shares])
            text += f" The target's unlabelled trials were subsampled to class shares of {shares}."
        return text

    def _preprocessing(self, entry: Entry) -> str:
        steps = entry.config["preprocess"]
        (start, end) = entry.manifest["data"]["window"]
        done = [_step(step) for step in (steps.get("steps") or {}).values() if step]
        if Protocol(entry.manifest["protocol"]).is_online and done:
            done[-1] += " (all causally)"
        done.append(f"cut from {start:.3g} to {end:.3g} s after the cue")
        if steps.get("ica") and len(_channels(entry)) >= MIN_CHANNELS:
            done.append("cleaned of artefacts by ICA")
        done += [_step(step) for step in (steps.get("after_ica") or {}).values() if step]
        if metric := steps.get("recentre"):
            mean = "Euclidean" if metric == "euclidean" else "Riemannian"
            citation = self._cite(cited_for(f"recentre={metric}"))
            done.append(f"whitened by each session's {mean} mean covariance{citation}")
        if steps.get("standardise") in _SCALING:
            done.append(_SCALING[steps["standardise"]])
        return joined(done)

    def _method(self, entry: Entry) -> str:
        text = f"the method {entry.method}{self._cite(cited_for(f'method={entry.method}'))}"
        if model := _own_model(entry):
            text += f", with the module {model}"
        elif entry.is_network and "encoder" in entry.config:
            text += f", with the encoder {self._part(entry.config['encoder'])}"
            aligners = [own for own in (entry.config.get("aligner") or {}).values() if own]
            losses = [f"{self._part(own)} at weight {own.get('weight', 1):g}" for own in aligners]
            if len(losses) == 1:
                text += f" and the loss {losses[0]}"
            elif losses:
                text += f" and the losses {joined(losses)}"
        said_elsewhere = ("method.model._target_", "protocol.class_shares", "protocol.warm_up")
        if settings := own_settings(entry, shared=said_elsewhere):
            return f"{text}, changed from its defaults by {settings}"
        return f"{text}, at its defaults"

    def _part(self, config: Mapping[str, Any]) -> str:
        """An encoder's or aligner's class, cited if it is one of ours."""
        target = str(config.get("_target_", ""))
        if not target.startswith("eegshift."):
            return target
        name = target.rpartition(".")[2]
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


def _channels(entry: Entry) -> Sequence[str]:
    offered = entry.manifest["data"]["ch_names"]
    if entry.config["preprocess"].get("channels") == "motor":
        return motor_channels(offered)
    return offered


def _channel_choice(entry: Entry) -> str:
    n_used = len(_channels(entry))
    if n_used == len(entry.manifest["data"]["ch_names"]):
        return ""
    return f"only the {n_used} FC, C and CP channels were used"


def _reflection(entry: Entry) -> str:
    if not entry.config["preprocess"].get("reflect"):
        return ""
    return "source trials were also mirrored, where their classes and the montage have mirror images"


def _step(step: Mapping[str, Any]) -> str:
    name = str(step["_target_"]).rpartition(".")[2]
    if name in _FILTERS and step.get("low") and step.get("high"):
        return f"band-passed at {step['low']:g}-{step['high']:g} Hz ({_FILTERS[name]})"
    if name == "Resample":
        return f"resampled to {step['sfreq']:g} Hz"
    arguments = ", ".join(f"{key}={value}" for key, value in step.items() if key != "_target_")
    return f"passed through {name}({arguments})"


def _own_model(entry: Entry) -> str | None:
    """The user's LightningModule, which has its own layers, losses and optimiser."""
    target = str((entry.config["method"].get("model") or {}).get("_target_") or "eegshift.")
    if target.startswith("eegshift."):
        return None
    return target


def _training(entry: Entry) -> str:
    if not (entry.is_network and "trainer" in entry.config):
        return ""
    trainer = entry.config["trainer"]
    epochs = trainer.get("max_epochs")
    steps = trainer.get("max_steps")
    least_steps = None
    if epochs is None and steps is None:
        least_steps = trainer.get("least_steps")
        epochs = trainer.get("default_epochs")
        steps = trainer.get("default_steps")
    limits = [counted(number, unit) for number, unit in ((epochs, "epoch"), (steps, "step")) if number]
    budget = f"batches of {entry.config['batch_size']} source trials, for at most {' or '.join(limits)}"
    if least_steps:
        budget += f", but for at least {counted(min(least_steps, steps), 'step')}"
    if _own_model(entry) or "optimizer" not in entry.config:
        return budget
    optimiser = entry.config["optimizer"]
    details = [f"learning rate {optimiser['lr']:g}"]
    if optimiser.get("weight_decay"):
        details.append(f"weight decay {optimiser['weight_decay']:g}")
    schedule = entry.config["scheduler"]["name"]
    if optimiser.get("anneal"):
        details.append("annealed")
    elif schedule == "auto":
        schedule = "cosine"
    if schedule not in ("none", "auto"):
        details.append(f"{schedule} schedule")
    return f"{_OPTIMISERS.get(optimiser['name'], optimiser['name'])} ({', '.join(details)}) on {budget}"
