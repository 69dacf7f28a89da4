"""What a faulty electrode costs: real recordings with seeded faults, with `data.quality` on and off.

python benchmarks/signal_quality.py clean stored live --iv2b FOLDER --physionet ROOT

clean   How many trials of the recordings as they are count as faulty, and what that does to scores and time.
stored  A fault in one person's file. The trials that it touches are scored apart from the others.
live    A fault of a minute, or one pop, in a stream of one person's signal.

FOLDER holds the reduced copy of BCI Competition IV 2b as .npz files, and ROOT is PhysioNet's `data.root`.
"""

import argparse
import logging
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from eegshift import Decoder, sharing
from eegshift.datasets import DataSpec
from eegshift.datasets.person import Recordings
from eegshift.decoder.live import LiveDecoder
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.trials import Array

CHANNEL = "C3"
TRIAL_SECONDS = 4
RECOVERY_SECONDS = 20


class Fault(NamedTuple):
    name: str
    kind: str
    size: float = 0.0
    """Microvolts."""
    part: tuple[float, float] = (0.5, 1.0)
    """When it begins and ends, as shares of the person's scored trials. A pop has only a beginning."""

    def put_into(self, signal: Array, row: int, sfreq: float, generator: np.random.Generator) -> None:
        """Spoil a row of a (channels, times) stretch of signal."""
        if self.kind == "flat":
            signal[row] = self.size
        elif self.kind == "noise":
            signal[row] += self.size * generator.standard_normal(signal.shape[1])
        elif self.kind == "pop":
            signal[row, round(1.5 * sfreq) : round(1.6 * sfreq)] += self.size
        else:
            signal[row] = signal[row + 1]


FAULTS = (
    Fault("Flat for the last half", "flat"),
    Fault("Flat for the middle third", "flat", part=(1 / 3, 2 / 3)),
    Fault("One pop of 1 mV for 100 ms", "pop", 1000),
    Fault("100 µV of noise for the last half", "noise", 100),
    Fault("20 µV of noise for the middle third", "noise", 20, (1 / 3, 2 / 3)),
    Fault("A copy of its neighbour for the first third", "copy", part=(0, 1 / 3)),
)
LIVE_FAULTS = (
    Fault("Flat", "flat"),
    Fault("One pop of 1 mV", "pop", 1000),
    Fault("100 µV of noise", "noise", 100),
)


@dataclass(frozen=True)
class Study:
    name: str
    keys: tuple[str, ...]
    victim: str
    """The person whose electrode fails."""
    others: tuple[str, ...]
    """People who have the victim among their sources."""


def iv2b(folder: Path) -> Study:
    return Study("2b", ("data=files", f"data.path={folder}", "protocol=loso_official"), "B04", ("B08",))


def physionet(folder: Path, people: Sequence[int]) -> Study:
    keys = ("data=files", f"data.path={folder}", "data.events={T1:left_hand,T2:right_hand}")
    return Study("PhysioNet", (*keys, f"data.subjects={list(people)}"), "S007", ("S002",))


class Hits(NamedTuple):
    """One target's scored trials."""

    trial: Array
    is_right: Array
    is_faulty: Array

    def percent(self, trials: Array | None = None) -> float:
        return 100 * self.is_right[slice(None) if trials is None else np.isin(self.trial, trials)].mean()


def decoded(keys: Sequence[str], targets: Sequence[str] | None) -> dict[str, Hits]:
    job, hits = Job.load(compose([*keys, "workers=1"])), {}
    for fold in job.folds():
        if targets is None or fold.target in targets:
            scored = run_fold(job, fold).scored
            is_right = scored["probabilities"].argmax(1) == scored["label"]
            hits[fold.target] = Hits(scored["trial"], is_right, scored["faulty"])
    return hits


def print_row(*cells: object) -> None:
    print("|", " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def print_head(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def clean(studies: Sequence[Study], methods: Sequence[str], targets: Sequence[str] | None) -> None:
    for method in methods:  # so that no timed run pays for the imports
        decoded([f"method={method}", "data.n_subjects=2", "trainer.max_steps=1"], ["S01"])
    print_head("Data", "Method", "Targets", "Off %", "On %", "CPU s, off", "On", "Faulty trials")
    for study in studies:
        for method in methods:
            scores, seconds = [], []
            for quality in ("false", "true"):
                with tempfile.TemporaryDirectory() as cache:
                    os.environ["EEGSHIFT_CACHE"] = cache
                    sharing.forget()
                    started = time.process_time()
                    hits = decoded([*study.keys, f"method={method}", f"data.quality={quality}"], targets)
                    seconds.append(time.process_time() - started)
                scores.append(f"{np.mean([own.percent() for own in hits.values()]):.2f}")
            is_faulty = np.concatenate([own.is_faulty for own in hits.values()])
            print_row(
                study.name, method, len(hits), *scores, *seconds, f"{is_faulty.sum()} of {len(is_faulty)}"
            )


def _linked(folder: Path, copy: Path, but: str) -> None:
    for path in folder.iterdir():
        if path.stem != but:
            (copy / path.name).symlink_to(path.resolve())


def _touched(fault: Fault, n_trials: int) -> Array:
    first, end = (round(share * n_trials) for share in fault.part)
    return np.arange(first, first + 1 if fault.kind == "pop" else end)


def spoil_iv2b(folder: Path, copy: Path, victim: str, fault: Fault) -> Array:
    """Copy the study with the fault in the victim's test split, and return the touched trials."""
    _linked(folder, copy, victim)
    stored, generator = dict(np.load(folder / f"{victim}.npz")), np.random.default_rng(0)
    stored["X"] = stored["X"].astype(np.float32)
    touched = []
    # In each split, and across the border of two sessions, so that sources and re-centring both meet it.
    for split in ("train", "test"):
        rows = np.flatnonzero(stored["split"] == split)
        touched += list(np.roll(rows, len(rows) // 4)[_touched(fault, len(rows))])
    for trial in touched:
        fault.put_into(stored["X"][trial], list(stored["ch_names"]).index(CHANNEL), 250, generator)
    np.savez(copy / f"{victim}.npz", **stored)
    return np.array(touched)


def spoil_physionet(folder: Path, copy: Path, victim: str, fault: Fault) -> Array:
    _linked(folder, copy, victim)
    (copy / victim).mkdir()
    paths, generator = sorted((folder / victim).glob("*.edf")), np.random.default_rng(0)
    touched = _touched(fault, 15 * len(paths))
    for number, path in enumerate(paths):
        raw = mne.io.read_raw_edf(path, verbose="error")
        signal, sfreq = 1e6 * raw.get_data(), raw.info["sfreq"]
        cues = np.rint(sfreq * raw.annotations.onset[raw.annotations.description != "T0"]).astype(int)
        # It begins and ends between two trials.
        edges = [0, *(cues[1:] - round(2 * sfreq)), signal.shape[1]]
        if len(own := touched[touched // 15 == number] % 15):
            first = cues[own[0]] if fault.kind == "pop" else edges[own[0]]
            row = raw.ch_names.index(f"{CHANNEL}..")
            fault.put_into(signal[:, first : edges[own[-1] + 1]], row, sfreq, generator)
        spoilt = mne.io.RawArray(1e-6 * signal, raw.info, verbose="error").set_annotations(raw.annotations)
        spoilt.save(copy / victim / f"{path.stem}_raw.fif", verbose="error")
    return touched


def stored(study: Study, methods: Sequence[str], faults: Sequence[Fault], with_off: bool) -> None:
    folder, targets = Path(study.keys[1].partition("=")[2]), [study.victim, *study.others]
    spoil = spoil_iv2b if study.name == "2b" else spoil_physionet
    intact = {method: decoded([*study.keys, f"method={method}"], targets) for method in methods}
    own = (f"{study.victim}: clean", "off", "on", "Touched: off", "on")
    print_head(f"{study.name}, {CHANNEL}", "Method", *own, f"{' '.join(study.others)}: clean", "off", "on")
    for fault in faults:
        with tempfile.TemporaryDirectory() as scratch:
            (copy := Path(scratch, folder.name)).mkdir()
            touched = spoil(folder, copy, study.victim, fault)
            for method in methods:
                keys = [*study.keys, f"data.path={copy}", f"method={method}"]
                on = decoded(keys, targets)
                off = decoded([*keys, "data.quality=false"], targets) if with_off else None
                untouched = np.setdiff1d(on[study.victim].trial, touched)
                runs = (intact[method], off, on)
                victims = [run[study.victim].percent(untouched) if run else "-" for run in runs]
                others = [np.mean([run[s].percent() for s in study.others]) if run else "-" for run in runs]
                spoilt = [run[study.victim].percent(touched) if run else "-" for run in (off, on)]
                print_row(fault.name, method, *victims, *spoilt, *others)


class Stream(NamedTuple):
    signal: Array
    sfreq: float
    ch_names: tuple[str, ...]
    ends: Array
    """(trials,) the sample at which each trial ends."""
    classes: Array


def stream_of(study: Study) -> Stream:
    """The victim's scored trials or whole runs, end to end."""
    folder = Path(study.keys[1].partition("=")[2])
    if study.name == "2b":
        stored = np.load(folder / f"{study.victim}.npz")
        trials, classes = (stored[key][stored["split"] == "test"][:120] for key in ("X", "y"))
        ends = trials.shape[2] * np.arange(1, len(trials) + 1)
        return Stream(np.hstack(trials.astype(float)), 250, tuple(stored["ch_names"]), ends, classes)
    recordings = Recordings(DataSpec("files", path=folder / study.victim))
    runs, ends, classes, played = [run.eeg_only() for run in recordings.runs()], [], [], 0
    for run in runs:
        markers = np.array(run.markers)
        ends += list(played + np.rint(run.sfreq * (run.onsets[markers != "T0"] + TRIAL_SECONDS)).astype(int))
        classes += [{"T1": "left_hand", "T2": "right_hand"}[name] for name in markers[markers != "T0"]]
        played += run.signal.shape[1]
    signal = np.hstack([run.signal for run in runs]) * {"V": 1e6, "uV": 1}[runs[0].unit]
    return Stream(signal, runs[0].sfreq, runs[0].ch_names, np.array(ends), np.array(classes))


def played(decoder: Decoder, stream: Stream, signal: Array, quality: bool) -> Iterator[tuple[int, int]]:
    """Each step's last sample and its class, or -1 without a decision."""
    live = LiveDecoder(decoder, stream.sfreq, stream.ch_names, unit="uV", quality=quality)
    for reading in live.readings(signal, np.arange(1, signal.shape[1] + 1), 0):
        yield round(reading.time), int(reading.probabilities.argmax()) if reading.is_sure else -1


def live(study: Study, methods: Sequence[str], with_off: bool) -> None:
    stream = stream_of(study)
    row, first = stream.ch_names.index(CHANNEL), stream.ends[len(stream.ends) // 5]
    given = ("Touched windows with a decision %: off", "on")
    print_head(f"{study.name}, {CHANNEL}", "Method", *given, "Afterwards %: clean", "off", "on")
    for method in methods:
        job = Job.load(compose([*study.keys, f"method={method}", "workers=1"]))
        decoder = run_fold(job, next(fold for fold in job.folds() if fold.target == study.victim)).decoder
        labels = np.searchsorted(decoder.geometry.classes, stream.classes)
        start, end = (round(time * stream.sfreq) for time in decoder.geometry.window)
        samples, intact = np.array(list(played(decoder, stream, stream.signal, True))).T
        at_ends = np.abs(samples - (stream.ends[:, None] - TRIAL_SECONDS * stream.sfreq + end)).argmin(1)
        print_row("None: all windows", method, "-", 100 * np.mean(intact >= 0), "", "", "")
        for fault in LIVE_FAULTS:
            signal, generator = stream.signal.copy(), np.random.default_rng(0)
            fault.put_into(signal[:, first : first + round(60 * stream.sfreq)], row, stream.sfreq, generator)
            spoilt = np.flatnonzero(signal[row] != stream.signal[row])
            touched = (samples > spoilt[0]) & (samples - (end - start) <= spoilt[-1])
            later = stream.ends > spoilt[-1] + RECOVERY_SECONDS * stream.sfreq
            runs = [
                np.array(list(played(decoder, stream, signal, quality)))[:, 1]
                if quality or with_off
                else None
                for quality in (False, True)
            ]
            shares = ["-" if run is None else 100 * np.mean(run[touched] >= 0) for run in runs]
            scores = [
                "-" if run is None else 100 * np.mean((run[at_ends] == labels)[later])
                for run in (intact, *runs)
            ]
            print_row(fault.name, method, *shares, *scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=["clean", "stored", "live"])
    parser.add_argument("--iv2b", type=Path)
    parser.add_argument("--physionet", type=Path)
    parser.add_argument("--people", type=int, default=10, help="PhysioNet's first so many (default: 10)")
    parser.add_argument("--methods", nargs="+", default=["tangent_ensemble", "ea_csp_lda"])
    parser.add_argument("--targets", nargs="+", help="for clean; by default everybody")
    parser.add_argument("--faults", type=int, nargs="+", help="for stored: which, counted from 0")
    parser.add_argument("--on-only", action="store_true", help="leave out the faults' runs with quality off")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    studies = [iv2b(arguments.iv2b)] if arguments.iv2b else []
    if arguments.physionet:
        folder = next(arguments.physionet.rglob("S001")).parent
        studies.append(physionet(folder, range(1, arguments.people + 1)))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EEGSHIFT_CACHE"] = cache
        for study in studies:
            if "stored" in arguments.parts:
                faults = [FAULTS[number] for number in arguments.faults or range(len(FAULTS))]
                stored(study, arguments.methods, faults, not arguments.on_only)
            if "live" in arguments.parts:
                live(study, arguments.methods, not arguments.on_only)
        if "clean" in arguments.parts:
            clean(studies, arguments.methods, arguments.targets)


if __name__ == "__main__":
    main()
