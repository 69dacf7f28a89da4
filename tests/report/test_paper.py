import numpy as np

from eegshift.report.formats import to_latex, to_markdown
from eegshift.report.paper.column import Column
from eegshift.report.paper.table import paper_table

BASE = np.linspace(0.5, 0.7, 8)
NOISE = np.array([-3, -2, -1, 0, 0, 1, 2, 3]) / 100


def test_stars_follow_the_corrected_p_and_another_protocol_is_never_bold(stored):
    rows = {
        stored("a", BASE): "Ref",
        stored("b", BASE + NOISE + 0.1): "Far",
        # Alone, t = 2.40 on 7 degrees of freedom gives p = 0.047; second of three, it becomes 0.071.
        stored("c", BASE + NOISE + 0.017): "Near",
        stored("d", BASE + NOISE): "Same",
        stored("e", BASE + 0.2, protocol="calibrated", trials=range(8)): "Labelled",
        stored("f", ["Out of memory."] * 8): "Lost",
    }
    column = Column.of("Toy", rows, "Ref")
    assert column.tests["Near"].test.p < 0.05 < column.tests["Near"].q
    table = paper_table("t", list(rows.values()), [column], "Ref")
    assert to_markdown(table).splitlines()[4:10] == [
        "| Ref | 60.0 ± 7.0 |",
        r"| Far | **70.0 ± 9.0** \*\*\* |",
        "| Near | 61.7 ± 9.0 |",
        "| Same | 60.0 ± 9.0 |",
        "| Labelled | 80.0 ± 7.0 a |",
        "| Lost | n/a |",
    ]
    latex = to_latex(table)
    assert r"Far & \textbf{70.0 $\pm$ 9.0}\rlap{$^{\mathrm{***}}$}" in latex
    assert r"\label{tab:t}" in latex
    assert "(a) Not ranked with the other rows: leave-one-subject-out evaluation with labelled" in latex
    assert "memory" not in latex
