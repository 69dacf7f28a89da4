"""Draw the manual's diagrams as plain SVG, which shows in the repository and in the site without a script."""

from html import escape
from pathlib import Path
from typing import NamedTuple

IMAGES = Path(__file__).resolve().parents[1] / "images"

DATA, ENCODER, HEAD, ADAPTATION = "#f1f1f1", "#d9ecf7", "#d8f0e5", "#fde4cc"
_WIDTH, _HEIGHT, _GAP, _MARGIN, _LINE = 168, 84, 30, 12, 16  # pixels
_INK = "#333333"


class Box(NamedTuple):
    column: float
    row: float
    colour: str
    text: str
    """Its lines, divided by bars. The first is the title, by which arrows name the box."""

    @property
    def lines(self) -> list[str]:
        return self.text.split("|")

    @property
    def centre(self) -> complex:
        x = _MARGIN + self.column * (_WIDTH + _GAP) + _WIDTH / 2
        y = _MARGIN + self.row * (_HEIGHT + _GAP) + _HEIGHT / 2
        return complex(x, y)

    def edge_towards(self, other: "Box") -> complex:
        """The middle of the side that faces the other box."""
        way = other.centre - self.centre
        if abs(other.row - self.row) >= 1:
            return self.centre + 1j * _HEIGHT / 2 * way.imag / abs(way.imag)
        return self.centre + _WIDTH / 2 * way.real / abs(way.real)


def _box(box: Box) -> str:
    x, y = box.centre.real, box.centre.imag
    parts = [
        f'<rect x="{x - _WIDTH / 2:g}" y="{y - _HEIGHT / 2:g}" width="{_WIDTH}" height="{_HEIGHT}" rx="6" '
        f'fill="{box.colour}" stroke="#888888"/>'
    ]
    first_baseline = y + 4 - _LINE * (len(box.lines) - 1) / 2
    for number, line in enumerate(box.lines):
        weight = "bold" if number == 0 else "normal"
        baseline = first_baseline + number * _LINE
        parts.append(f'<text x="{x:g}" y="{baseline:g}" font-weight="{weight}">{escape(line)}</text>')
    return "\n".join(parts)


def _arrow(start: Box, end: Box) -> str:
    tail, tip = start.edge_towards(end), end.edge_towards(start)
    return (
        f'<path d="M{tail.real:g} {tail.imag:g}L{tip.real:g} {tip.imag:g}" stroke="{_INK}" '
        'stroke-width="1.3" marker-end="url(#tip)"/>'
    )


def draw(name: str, boxes: list[Box], *routes: str) -> None:
    """Each route is a chain of arrows between titles, such as "Encoder > Head"."""
    by_title = {box.lines[0]: box for box in boxes}
    arrows = []
    for route in routes:
        stops = [by_title[title] for title in route.split(" > ")]
        arrows += map(_arrow, stops, stops[1:])
    width = max(box.centre.real for box in boxes) + _WIDTH / 2 + _MARGIN
    height = max(box.centre.imag for box in boxes) + _HEIGHT / 2 + _MARGIN
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
        f'viewBox="0 0 {width:g} {height:g}" font-family="Arial, Helvetica, sans-serif" font-size="12" '
        f'text-anchor="middle" fill="{_INK}">',
        '<marker id="tip" markerWidth="7" markerHeight="7" refX="7" refY="3.5" orient="auto">'
        '<path d="M0 0L7 3.5L0 7z"/></marker>',
        '<rect width="100%" height="100%" fill="white"/>',
        *map(_box, boxes),
        *arrows,
        "</svg>\n",
    ]
    (IMAGES / f"{name}.svg").write_text("\n".join(lines), encoding="utf-8")


TRIALS = Box(0, 0, DATA, "Trials|source and target|C × T")
CLASS_LOSS = "Cross-entropy|on the sources' labels"


def adaptation() -> None:
    boxes = [
        Box(0, 0, DATA, "Source trials|other people,|with labels"),
        Box(0, 1, DATA, "Target trials|the new person,|without labels"),
        Box(1, 0.5, ADAPTATION, "1. Re-centring|each session by its|mean covariance"),
        Box(2, 0.5, ENCODER, "Encoder|trials to features, with|2. per-subject batch norm"),
        Box(3, 0, HEAD, "Head|predicts the class"),
        Box(3, 1, ADAPTATION, "3. Aligner|makes source and target|features alike"),
    ]
    routes = ["Source trials > 1. Re-centring > Encoder > Head", "Target trials > 1. Re-centring"]
    draw("adaptation", boxes, *routes, "Encoder > 3. Aligner")


def dann() -> None:
    boxes = [
        TRIALS,
        Box(1, 0, ENCODER, "Temporal filters|8 of 1 × 32|BN"),
        Box(2, 0, ENCODER, "Spatial filters|16 of C × 1, depthwise|BN, ELU|mean pool 4, dropout"),
        Box(3, 0, ENCODER, "Separable convolution|16 of 1 × 16|BN, ELU|mean pool 8"),
        Box(3, 1, DATA, "Features|16 × T/32"),
        Box(2, 1, HEAD, "Classifier|dense 25, ReLU, dropout|dense to classes"),
        Box(1, 1, HEAD, CLASS_LOSS),
        Box(3, 2, ADAPTATION, "Gradient reversal"),
        Box(2, 2, ADAPTATION, "Discriminator|dense 100, ReLU, dropout|dense 2"),
        Box(1, 2, ADAPTATION, "Domain loss|source or target?"),
    ]
    encoder = "Trials > Temporal filters > Spatial filters > Separable convolution > Features"
    adversary = "Features > Gradient reversal > Discriminator > Domain loss"
    draw("dann", boxes, encoder, "Features > Classifier > Cross-entropy", adversary)


def dcjnn() -> None:
    boxes = [
        TRIALS,
        Box(1, 0, ENCODER, "Temporal filters|32 of 1 × 16|BN, dropout"),
        Box(2, 0, ENCODER, "Spatial filters|32 of C × 1, BN, dropout|stacked as one|image of 32 × T"),
        Box(3, 0, ENCODER, "Third convolution|16 of 2 × 16|BN, ReLU|max pool 2 × 4"),
        Box(3, 1, ENCODER, "Fourth convolution|4 of 2 × 16|max pool 2 × 8"),
        Box(2, 1, DATA, "Features|4 × 8 × T/32"),
        Box(1, 1, HEAD, "Classifier|dense to classes"),
        Box(0, 1, HEAD, CLASS_LOSS),
        Box(2, 2, ADAPTATION, "MMD|source against target|features"),
        Box(1, 2, ADAPTATION, "JDD|source against target|features and predictions"),
    ]
    encoder = (
        "Trials > Temporal filters > Spatial filters > Third convolution > Fourth convolution > Features"
    )
    losses = ["Features > MMD", "Features > JDD", "Classifier > JDD"]
    draw("dcjnn", boxes, encoder, "Features > Classifier > Cross-entropy", *losses)


def msdan() -> None:
    boxes = [
        TRIALS,
        Box(1, 0, ENCODER, "Temporal filters|8 of 1 × 32|BN"),
        Box(2, 0, ENCODER, "Spatial filters|16 of C × 1|BN, ReLU|mean pool 4, dropout"),
        Box(3, 0, ENCODER, "Third convolution|16 of 1 × 16|BN, ReLU|mean pool 8, dropout"),
        Box(3, 1, DATA, "Features|16 × T/32"),
        Box(2, 1, HEAD, "Classifier|dense to classes"),
        Box(1, 1, HEAD, CLASS_LOSS),
        Box(2, 2, ADAPTATION, "Class-wise MMD|sources by their labels,|target by its predictions"),
        Box(3, 2, ADAPTATION, "Time-wise MMD|in each of 4 blocks|of recording order"),
    ]
    encoder = "Trials > Temporal filters > Spatial filters > Third convolution > Features"
    losses = ["Features > Time-wise MMD", "Features > Class-wise MMD", "Classifier > Class-wise MMD"]
    draw("msdan", boxes, encoder, "Features > Classifier > Cross-entropy", *losses)


def wdan() -> None:
    boxes = [
        TRIALS,
        Box(1, 0, ENCODER, "Attention|CBAM"),
        Box(2, 0, ENCODER, "Filter bank|6 fixed bands of 4 Hz,|from 8 to 32 Hz"),
        Box(3, 0, ENCODER, "Spatial filters|8 of C × 1 for each band"),
        Box(3, 1, ENCODER, "Variance|in each second,|then dense 64"),
        Box(2, 1, DATA, "Features|64"),
        Box(1, 1, HEAD, "Classifier|dense 25, ReLU, dropout|dense to classes"),
        Box(0, 1, HEAD, CLASS_LOSS),
        Box(
            2, 2, ADAPTATION, "Critic|dense 64, ReLU, dense 1|5 steps for each batch,|with a gradient penalty"
        ),
        Box(1, 2, ADAPTATION, "Wasserstein distance|mean output on source|minus that on target"),
    ]
    encoder = "Trials > Attention > Filter bank > Spatial filters > Variance > Features"
    critic = "Features > Critic > Wasserstein distance"
    draw("wdan", boxes, encoder, "Features > Classifier > Cross-entropy", critic)


def damsdaf() -> None:
    boxes = [
        Box(0, 0, DATA, "Trials|sources and target|C3, Cz and C4"),
        Box(1, 0, ENCODER, "Wavelet images|224 × 224"),
        Box(2, 0, ENCODER, "ResNet-50|pretrained on ImageNet,|shared by all sources"),
        Box(1, 1, ADAPTATION, "Sample weights|likeness to the target's|hardest labelled trials"),
        Box(2, 1, ENCODER, "Branch for each source|2 bottlenecks of|1 × 1, 3 × 3 and 1 × 1|pool, dropout"),
        Box(3, 1, ADAPTATION, "MMD for each branch|its source against|the target"),
        Box(2, 2, HEAD, "Classifier for each|dense to classes"),
        Box(1, 2, HEAD, "Cross-entropy|weighted, on its source|and labelled target trials"),
        Box(3, 2, HEAD, "Fusion|average, weighted by|validation accuracy"),
    ]
    routes = [
        "Trials > Wavelet images > ResNet-50 > Branch for each source > Classifier for each > Fusion",
        "Wavelet images > Sample weights > Cross-entropy",
        "Classifier for each > Cross-entropy",
        "Branch for each source > MMD for each branch",
    ]
    draw("damsdaf", boxes, *routes)


def architecture() -> None:
    boxes = [
        Box(0, 0, DATA, "Dataset"),
        Box(0, 1, ENCODER, "Protocol|divides it into folds"),
        Box(1, 0.5, DATA, "Task|has no test labels"),
        Box(1, 1.5, DATA, "AnswerKey|the test labels"),
        Box(2, 0.5, ENCODER, "Decoder|preprocessing|and method"),
        Box(2, 1.5, ENCODER, "Scorer"),
        Box(3, 1, DATA, "Run folder"),
        Box(3, 0, ENCODER, "Report"),
    ]
    routes = ["Dataset > Protocol > Task > Decoder > Run folder > Report", "Decoder > Scorer"]
    draw("architecture", boxes, *routes, "Protocol > AnswerKey > Scorer > Run folder")


if __name__ == "__main__":
    for diagram in (adaptation, dann, dcjnn, msdan, wdan, damsdaf, architecture):
        diagram()
