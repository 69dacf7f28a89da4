"""The default method's ways of looking at a montage: named sets of channels, and principal components."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegshift.preprocessing import reflect
from eegshift.preprocessing.spd import FLAT, covariances, principal_axes
from eegshift.trials import Array, Geometry, LabelledTrials

CHANNEL_SETS = {
    "all": ".*",
    "ten_twenty": "fp[12]|f[3478z]|c[34z]|p[3478z]|t[3-8]|o[12]",
    "sensorimotor": "(fc|c|cp)[1-6z]",
    "hands_and_feet": "(fc|c|cp)[34z]",
}

_SAMPLE = 32  # trials a subject: enough to tell which channels move together


class Mirror(NamedTuple):
    """Left/right reflection. Entry i of the image is `signs[i]` times entry `order[i]` of the original."""

    order: Array
    signs: Array
    classes: Array
    """(classes,) each class's opposite, or itself."""

    def __call__(self, values: Array) -> Array:
        """The mirror image of (..., entries) values."""
        return values[..., self.order] * self.signs.astype(values.dtype)

    @staticmethod
    def joined(parts: Sequence["Mirror | None"]) -> "Mirror | None":
        """The reflection of several vectors side by side, if each has one."""
        mirrors = [part for part in parts if part is not None]
        if len(mirrors) < len(parts):
            return None
        starts = np.cumsum([0, *(len(part.order) for part in mirrors[:-1])])
        order = np.concatenate([start + part.order for start, part in zip(starts, mirrors, strict=True)])
        return Mirror(order, np.concatenate([part.signs for part in mirrors]), mirrors[0].classes)


def channel_subsets(ch_names: Sequence[str], set_names: Sequence[str]) -> list[tuple[int, ...]]:
    """The distinct named sets of which the montage has three or more channels; else all its channels."""
    subsets = []
    for key in set_names:
        rows = tuple(
            row for row, name in enumerate(ch_names) if re.fullmatch(CHANNEL_SETS[key], name.lower())
        )
        if len(rows) >= 3 and rows not in subsets:
            subsets.append(rows)
    if not subsets:
        return [tuple(range(len(ch_names)))]
    return subsets


def principal_components(sources: Sequence[LabelledTrials], at_most: int, mirror: Mirror | None) -> Array:
    """(components, channels): the smoothest scalp patterns, found without knowing where any channel is.

    With a mirror, each is either symmetric or antisymmetric.
    """
    n_chans = len(sources[0].ch_names)
    pooled = np.zeros((n_chans, n_chans))
    for source in sources:
        # Medians and correlations, so that no artefact or noisy electrode becomes a component.
        step = max(len(source) // _SAMPLE, 1)
        typical = np.median(covariances(source.signals[::step], centred=True), axis=0)
        scale = np.sqrt(np.diag(typical) + FLAT)
        pooled += typical / np.outer(scale, scale)
    if mirror is not None:
        pooled += mirror(mirror(pooled).T)
    return principal_axes(pooled, at_most)


def mirror_of(axes: Array, geometry: Geometry, sides_only: bool = False) -> Mirror | None:
    """How reflection acts on the signals that (signals, channels) orthonormal `axes` draw from the channels.

    None unless the classes and the channels that are used all have mirror images.
    """
    used = np.flatnonzero(axes.any(axis=0))
    labels = np.arange(len(geometry.classes))
    # The probe's "times" are the axes, so reflecting it reflects each of them.
    probe = LabelledTrials(
        subject="probe",
        signals=np.tile(axes.T[used], (len(labels), 1, 1)),
        sfreq=geometry.sfreq,
        ch_names=tuple(geometry.ch_names[row] for row in used),
        tmin=0,
        session=np.zeros_like(labels),
        index=labels,
        labels=labels,
        classes=geometry.classes,
    )
    if (reflected := reflect(probe, sides_only)) is None:
        return None
    overlap = reflected.signals[0].T @ probe.signals[0]
    order = abs(overlap).argmax(axis=1)
    return Mirror(order, np.sign(overlap[np.arange(len(axes)), order]), reflected.labels)
