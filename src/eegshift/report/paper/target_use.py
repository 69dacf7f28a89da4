"""What a row did with the target's trials, as clauses for the Methods text."""

from collections.abc import Callable, Iterator

from eegshift.preprocessing.ica import MIN_CHANNELS
from eegshift.protocols import Protocol
from eegshift.report.paper.settings import RowSettings

_RECENTRED = "the method re-centred the covariances of each session, the target's included, on their mean"
_PROJECTED = "the features were projected so as to match the sources' distribution to the target's"
_WITH_GUESSES = f"{_PROJECTED}, using guesses at the target's classes"
_OF_CLASSES = {
    "TangentEnsemble": [_RECENTRED],
    "Pretrained": [_RECENTRED],
    "RaMdrm": [_RECENTRED],
    "TangentLr": [_RECENTRED],
    "CaCoral": [_RECENTRED, "the sources' features were given the covariance of the target's"],
    "Tca": [_RECENTRED, _PROJECTED],
    "Jda": [_RECENTRED, _WITH_GUESSES],
    "Jgsa": [_RECENTRED, _WITH_GUESSES],
    "Mekt": [_RECENTRED, _WITH_GUESSES],
    "Arrls": [_RECENTRED, "the classifier's outputs were matched between the sources and the target"],
    "NetworkJda": [_PROJECTED],
}
"""What these classes do whatever their keys say."""

_OF_KEYS = {
    "method.co_training": (
        "the classifier was co-trained on guesses at the target's classes, where it had enough trials, "
        "with each time window of a trial teaching the others"
    ),
    "method.refine_steps": "the network was refined on the target's trials by information maximisation",
}
_WITH_LABELS = {
    "NoAdaptation": "the target's labelled trials were not used",
    "FineTuned": "the network was then trained again on the target's labelled trials alone",
    "TangentEnsemble": "the classifier's weights were then moved to fit the target's labelled trials",
    "Pretrained": "the classifier's weights were then moved to fit the target's labelled trials",
    "MultiBranch": "the target's calibration trials joined each source, with their labels",
}

Cite = Callable[[str], str]
"""Gives the citation for a use such as `recentre=euclidean`."""


def target_use(row: RowSettings, n_channels: int, cite: Cite) -> list[str]:
    protocol = Protocol(**row.entry.config["protocol"])
    kind = row.said("method._target_").rpartition(".")[2] if row.is_ours("method") else ""
    clauses: list[str] = []
    if protocol.shows_target or protocol.is_online:
        clauses += _in_preprocessing(row, n_channels, cite)
        clauses += _OF_CLASSES.get(kind, [])[:1]
        if row.is_on("method.subject_norm"):
            clauses.append(
                "batch normalisation took each person's own statistics, and predicted with the target's"
            )
    if protocol.shows_target:
        clauses += _OF_CLASSES.get(kind, [])[1:]
        clauses += _in_training(row, kind)
    if protocol.is_online:
        clauses += _online(row, is_adapted=bool(clauses))
    if not clauses:
        clauses.append("neither the model nor its scaling was fitted to the target's unlabelled trials")
    if protocol.grants_calibration:
        clauses += _with_labels(row, kind)
    return clauses


def _in_preprocessing(row: RowSettings, n_channels: int, cite: Cite) -> Iterator[str]:
    if row.is_on("preprocess.ica") and n_channels >= MIN_CHANNELS:
        yield "artefacts were removed by an ICA of each person's own trials, the target's included"
    for metric in filter(None, row.values("preprocess.recentre")):
        mean = "Euclidean" if metric == "euclidean" else "Riemannian"
        citation = cite(f"recentre={metric}")
        yield f"each session, the target's included, was whitened by its {mean} mean covariance{citation}"
    if "subject" in row.values("preprocess.standardise"):
        yield "each person's channels, the target's included, were scaled by their own power"


def _in_training(row: RowSettings, kind: str) -> Iterator[str]:
    for part in ("method", "method.model"):
        if not row.is_ours(part):
            own = row.said(f"{part}._target_")
            yield f"the class {own} was given the target's trials, and its own code decided their use"
    if row.is_on("method.domain_norm") and not row.is_on("method.subject_norm"):
        yield "batch normalisation took the sources' and the target's statistics apart"
    if row.parts("aligner"):
        yield "each training batch also held unlabelled target trials, for the losses named above"
    if kind == "NetworkJda" and max(row.values("method.rounds"), default=10) > 1:
        yield "that projection was refined with guesses at the target's classes"
    yield from (clause for key, clause in _OF_KEYS.items() if row.is_on(key))

    # A network rebalances only under subject_norm, and only if it predicts with its head.
    can_rebalance = row.is_on("method.subject_norm") or not row.entry.is_network
    if can_rebalance and kind != "NetworkJda":
        for shares in filter(None, row.values("method.rebalance")):
            known = "its estimated class shares" if shares is True else f"its known class shares, {shares}"
            yield f"the class boundaries were moved for a target with unequal classes, by {known}"
    if "iterative" in row.values("method.fusion"):
        yield "the networks were weighted by how well their predictions for the target agreed"


def _online(row: RowSettings, is_adapted: bool) -> Iterator[str]:
    if is_adapted and row.values("method.online") != ["none"]:
        yield "the target's statistics were updated after each trial, from the earlier trials alone"
    elif row.is_on("preprocess.recentre"):
        yield "the target's mean covariance was updated after each trial, from the earlier trials alone"
    if "entropy" in row.values("method.online"):
        yield "the network took gradient steps on the entropy of its predictions for the earlier trials"
    if not row.is_ours("method"):
        yield f"the class {row.said('method._target_')} was shown each trial after predicting it"


def _with_labels(row: RowSettings, kind: str) -> Iterator[str]:
    if not kind:
        yield f"the class {row.said('method._target_')} was also given the target's labelled trials"
        return
    yield _WITH_LABELS.get(kind, "the target's labelled trials joined the training trials")
    if row.is_on("method.sample_weights"):
        yield "each source trial was weighted by its likeness to the target's calibration trials"
    if {"sequential", "best"} & {*row.values("method.selection")}:
        yield "the sources were selected by their accuracy on the target's labelled validation trials"
    if "accuracy" in row.values("method.fusion"):
        yield "the sources were weighted by their accuracy on the target's labelled validation trials"
    monitored = [str(name) for key in row.keys if key.endswith(".monitor") for name in row.values(key)]
    if kind != "NoAdaptation" and any(name.startswith("val") for name in monitored):
        yield "the target's labelled validation trials were held out of training, to monitor it"
