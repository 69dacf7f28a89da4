import numpy as np
import pytest
from scipy.spatial.distance import jensenshannon

from eegshift.experiment.distances import js_distances
from tests.support import made_up


def test_distances_are_those_of_numpys_histograms_over_each_pairs_range():
    target, *sources = (made_up(name, n=n) for name, n in zip("abc", (24, 10, 40), strict=True))

    def distance(source, channel):
        pair = [np.log((each.signals[:, channel] ** 2).sum(1)) for each in (source, target)]
        edges = np.histogram_bin_edges(np.concatenate(pair), 12)
        return jensenshannon(*(np.histogram(values, edges)[0] for values in pair), base=2)

    expected = [np.mean([distance(source, channel) for channel in range(3)]) for source in sources]
    assert js_distances(sources, target) == pytest.approx(expected)
