"""The figure of ladders: the score on each rung, and beside it the gain of each step."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from eegshift.experiment.store import RUNGS
from eegshift.report.figures.canvas import GREY, Chart, legend, look, panels
from eegshift.report.ladder import Ladder
from eegshift.report.statistics import summarise

_SPREAD = 0.6  # of the distance between two rungs, which the methods' intervals share


def ladder_chart(ladders: Sequence[Ladder]) -> Chart | None:
    if not (finished := [ladder for ladder in ladders if ladder.subjects]):
        return None
    figure, (left, right) = panels(2, (4.8, 3.4))
    draw_ladders(left, right, finished)
    caption = (
        "An ablation in steps, called rungs, from no adaptation to the full method. The left panel gives the "
        "mean score on each rung. The right panel gives each rung's gain over the one before, with its 95% "
        "interval over subjects. A rung that does not apply to a method has no mark."
    )
    return Chart("ladder", caption, figure)


def draw_ladders(scores: Axes, gains: Axes, ladders: Sequence[Ladder]) -> None:
    lines = []
    for series, ladder in enumerate(ladders):
        places = [RUNGS.index(rung) for rung in ladder.scores]
        means = [100 * own.mean() for own in ladder.scores.values()]
        lines += scores.plot(places, means, markersize=5, linewidth=1.2, **look(series))
        offset = _SPREAD * ((series + 0.5) / len(ladders) - 0.5)
        for rung, own in ladder.steps.items():
            gain = summarise(own)
            place = RUNGS.index(rung) + offset
            gains.plot([place, place], [100 * gain.low, 100 * gain.high], color=look(series)["color"])
            gains.plot(place, 100 * gain.mean, markersize=5, **look(series))

    scores.set_xticks(range(len(RUNGS)), RUNGS)
    scores.set_ylabel("Balanced accuracy (%)")
    gains.set_xticks(range(1, len(RUNGS)), RUNGS[1:])
    gains.set(xlim=(0.5, len(RUNGS) - 0.5), ylabel="Gain over the rung before (points)")
    gains.axhline(0, color=GREY, linewidth=1)
    for axes in (scores, gains):
        axes.grid(axis="y")
        axes.tick_params(axis="x", labelsize=8)
    legend(gains, lines, [ladder.name for ladder in ladders])
