"""What pruning saves a search and what it costs the winner, by replaying searches that were not pruned.

usage: python benchmarks/pruning.py SEARCH... [--orders 300] [--p 0.05 0.1 0.2]

Run each search with sweep.prune=false, and with the random or the grid sampler, whose trials may come in any
order. Each replay shuffles the trials and the subjects, and holds one subject out to test the winner on.
"One race" is a search on subjects who are set aside, as under loso. "A race for each target" is one that
reads the targets' train splits, as under loso_official, and its winner is the held-out target's own.

The threshold was chosen on these two searches, each with `-m sweep.prune=false hydra.sweeper.n_jobs=1`:

    sweep=msdan data=files data.path=IV2B protocol=loso_official trainer.max_steps=150
        hydra/sweeper/sampler=random hydra.sweeper.n_trials=12
    sweep=custom method=ea_csp_lda data=physionet "data.subjects=[$(seq -s, 1 22)]" 'targets=[1,2]'
        'method.n_filters=range(2,10,2)' 'data.window=[0.5,3.5],[0,2.5],[1,3.5]' hydra/sweeper/sampler=grid
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from eegshift.report.formats import Cell, Number, Table, to_markdown
from eegshift.report.search import Search
from eegshift.sweeps.best import Tried, best_without, ranked
from eegshift.sweeps.pruning import P_VALUE, Races, Scores, leaders_of

COLUMNS = ["Races", "p", "Folds run (%)", "Same winner (%)", "Loss in the objective", "Loss on the held-out"]


def replay(trials: Sequence[Scores], targets: Sequence[str], p_value: float) -> tuple[list[Tried], float]:
    """The whole trials, best first, and the share of all folds that were run."""
    ranking: list[Tried] = []
    n_run = 0
    for number, scores in enumerate(trials):
        leaders = leaders_of(ranking, targets)
        races = Races(p_value)
        for subject, score in scores.items():
            races.add(subject, score, leaders)
            if races.are_all_lost:
                break
        n_run += len(races.scores)
        if len(races.scores) == len(scores):
            ranking = ranked([*ranking, Tried(number, fmean(scores.values()), [], scores, races.lost)])
    return ranking, n_run / sum(map(len, trials))


def outcomes(trials: Sequence[Scores], is_by_target: bool, p_value: float, n: int) -> Iterator[list[float]]:
    """For each of `n` orders, the last four of `COLUMNS` as fractions."""
    random = np.random.default_rng(0)
    everyone = list(trials[0])
    for order in range(n):
        held_out = everyone[order % len(everyone)]
        subjects = random.permutation(everyone).tolist()
        others = [name for name in subjects if name != held_out]
        seen = subjects if is_by_target else others
        shuffled = [trials[number] for number in random.permutation(len(trials))]
        shown = [{name: scores[name] for name in seen} for scores in shuffled]
        ranking, share = replay(shown, subjects if is_by_target else [], p_value)

        means = [fmean(scores[name] for name in others) for scores in shuffled]
        unpruned = int(np.argmax(means))
        pruned = best_without(held_out, ranking).number
        on_held_out = shuffled[unpruned][held_out] - shuffled[pruned][held_out]
        yield [share, unpruned == pruned, means[unpruned] - means[pruned], on_held_out]


def table(folder: Path, p_values: Sequence[float], n_orders: int) -> Table:
    search = Search.read(folder)
    if search.n_pruned or not search.is_accuracy:
        raise SystemExit(f"{folder} needs every trial's accuracies. Search with sweep.prune=false.")
    trials = [trial.scores for trial in search.ranked]
    rows: list[list[Cell]] = []
    for name, is_by_target in (("One race", False), ("A race for each target", True)):
        for p_value in p_values:
            share, same, *losses = 100 * np.mean(list(outcomes(trials, is_by_target, p_value, n_orders)), 0)
            shares = [Number(share, ".0f"), Number(same, ".0f")]
            rows.append([name, f"{p_value:g}", *shares, *(Number(loss, "z.2f") for loss in losses)])
    objectives = [100 * trial.objective for trial in search.ranked]
    note = (
        f"Means over {n_orders} orders of {len(trials)} trials on {len(trials[0])} subjects. They score "
        f"{min(objectives):.1f} to {max(objectives):.1f}%, and {fmean(objectives):.1f}% on average. "
        "Losses are in points, against the winner of the unpruned search."
    )
    return Table("pruning", f"Pruning the search in {folder.name}", COLUMNS, rows, [note, search.note])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("searches", type=Path, nargs="+", help="a search's folder")
    parser.add_argument("--orders", type=int, default=300, help="how many replays")
    parser.add_argument("--p", type=float, nargs="+", default=[P_VALUE], help="the test's thresholds")
    given = parser.parse_args()
    for folder in given.searches:
        print(to_markdown(table(folder, given.p, given.orders)))


if __name__ == "__main__":
    main()
