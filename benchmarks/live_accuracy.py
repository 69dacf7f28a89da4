"""The live path's accuracy at PhysioNet's cues, by minutes since the start of a person's three runs.

python benchmarks/live_accuracy.py --root ROOT --weights FILE

The pretrained decoder starts adapted to nobody. The whole signal goes through the code of `eegshift stream`,
rests included, and the decision that counts is the one whose window ends 4 s after a cue. FILE comes from
`benchmarks/pretrain.py --people 40`, so that the people scored are new to it.
"""

import argparse
import logging
from collections.abc import Iterator

import numpy as np

from eegshift import Decoder
from eegshift.datasets import DataSpec
from eegshift.datasets.person import Recordings
from eegshift.decoder.core import PRETRAINED
from eegshift.decoder.live import LiveDecoder, predict_online
from eegshift.preprocessing.causal import CausalChain
from eegshift.trials import Task

THRESHOLDS = (0.6, 0.7, 0.8, 0.9)
MINUTES = (0, 1, 2, 4, np.inf)


def at_the_cues(decoder: Decoder, recordings: Recordings) -> Iterator[tuple[float, np.ndarray]]:
    """Each cue's minute and probabilities."""
    runs, (start, end) = list(recordings.runs()), decoder.geometry.window
    # Decisions change nothing, so only those that move the re-centring and those at the cues are made.
    live = LiveDecoder(decoder, runs[0].sfreq, runs[0].ch_names, end - start, runs[0].unit, quality=False)
    played = 0.0
    for run in runs:
        live.restart(run.sfreq, run.ch_names)
        done = 0
        for onset in run.onsets[np.isin(run.markers, decoder.geometry.classes)]:
            if (stop := round((onset + end) * run.sfreq)) <= run.signal.shape[1]:
                live.push(run.signal[:, done:stop])
                done = stop
                yield (played + onset) / 60, live.now()
        played += run.seconds


def one_person(spec: DataSpec, weights: str | None, channels: list[str] | None) -> dict[str, np.ndarray]:
    recordings = Recordings(spec)
    decoder = Decoder(PRETRAINED | {"method": PRETRAINED["method"] | {"weights": weights}, "quality": False})
    decoder.start(Decoder.pretrained(channels or recordings.plan(None).ch_names).geometry)
    steps, geometry = decoder.preprocessing.conditioning, decoder.geometry
    minutes, streamed = zip(*at_the_cues(decoder, recordings), strict=True)
    causal, names = recordings.trials(CausalChain(steps.steps), geometry)
    ways = {"stream": np.array(streamed), "protocol=online": predict_online(decoder, causal)}
    trials = recordings.trials(steps, geometry)[0]
    decoder.adapt(Task((), trials))
    ways["adapt, then predict"] = decoder.predict_proba(trials)
    assert len(streamed) == len(trials), "a trial was dropped"
    labels = np.searchsorted(geometry.classes, names)
    return {"minute": np.array(minutes)} | {way: p[np.arange(len(p)), labels] for way, p in ways.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--weights", required=True)
    parser.add_argument("--people", type=int, nargs=2, default=(41, 60), metavar=("FIRST", "LAST"))
    parser.add_argument("--channels", nargs="+", help="by default all, of which it takes the 21 motor ones")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    people = [
        one_person(
            DataSpec("physionet", root=arguments.root, subjects=[n], quality=False),
            arguments.weights,
            arguments.channels,
        )
        for n in range(arguments.people[0], arguments.people[1] + 1)
    ]
    of_truth = {key: np.concatenate([person[key] for person in people]) for key in people[0]}
    period = np.digitize(of_truth.pop("minute"), MINUTES) - 1
    print("| Accuracy % | Minute 1 | 2 | 3-4 | 5 on | All |\n|---|---|---|---|---|---|")
    print(f"| Cues | {' | '.join(map(str, np.bincount(period)))} | {len(period)} |")
    for way, p in of_truth.items():
        cells = [p[period == number] for number in range(len(MINUTES) - 1)] + [p]
        print(f"| {way} | {' | '.join(f'{100 * np.mean(cell > 0.5):.1f}' for cell in cells)} |")
    print("\n| --threshold | Cues with a decision % | Accuracy % |\n|---|---|---|")
    for threshold in THRESHOLDS:
        sent = np.maximum(p := of_truth["stream"], 1 - p) >= threshold
        print(f"| {threshold} | {100 * sent.mean():.0f} | {100 * np.mean(p[sent] > 0.5):.1f} |")


if __name__ == "__main__":
    main()
