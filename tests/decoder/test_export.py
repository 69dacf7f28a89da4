import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from eegshift.datasets import DataSpec
from eegshift.decoder.export import export_onnx
from eegshift.errors import EegshiftError
from eegshift.methods.rebalancing import Rebalancing

onnxruntime = pytest.importorskip("onnxruntime")

ONE_SESSION = DataSpec(n_subjects=3, n_sessions=1, n_trials=24, n_channels=4, n_classes=3, window=(0.5, 2))
AFTER_ICA = "+preprocess.after_ica={band:{_target_:eegshift.preprocessing.Fir,low:9,high:20}}"
SEPARATE_VIEWS = (
    "method.joint=false method.weigh_views=true method.n_components=12 method.dense_pairs=false "
    "method.onset=0 method.unit_length=false"
)

# Tracing is slow, so each case pairs an encoder with a fitted step or a kind of fusion.
CASES = {
    "eegnet, voting branches": [
        "method=damsdaf",
        "method.fusion=vote",
        "method.width=8",
        "method.bottlenecks=1",
    ],
    "shallow, weighted networks": ["method=mtdann", "encoder=shallow", "preprocess.recentre=riemann"],
    "msdan, a filter after ICA": ["method=msdan", AFTER_ICA],
    "wdan, moving standardisation": ["method=wdan"],
    "dcjnn": ["method=dcjnn"],
}


@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_onnxruntime_gives_the_decoders_probabilities(fitted, tmp_path, keys):
    decoder, person = fitted(*keys, "optimizer.lr=0.01", spec=ONE_SESSION)
    if "method=mtdann" in keys:
        decoder = deepcopy(decoder)
        offsets = np.random.default_rng(0).normal(size=(len(decoder.method.fusion.weights), 3))
        decoder.method.rebalancing = Rebalancing(offsets)
    export_onnx(decoder, tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    expected = decoder.predict_proba(person)
    # A briefly trained network's answers vary little, so the error is measured against how much they do.
    tolerance = min(1e-5, 0.02 * np.ptp(expected, axis=0).max())
    for count in (1, len(person)):
        (exported,) = session.run(["probabilities"], {"signals": np.array(person.signals[:count])})
        np.testing.assert_allclose(exported, expected[:count], rtol=0, atol=tolerance)

    about = json.loads(session.get_modelmeta().custom_metadata_map["eegshift"])
    assert (tuple(about["classes"]), tuple(about["ch_names"])) == (person.classes, person.ch_names)
    assert b"encoders/" not in (tmp_path / "model.onnx").read_bytes(), "a path of this computer"


@pytest.mark.parametrize(
    ("n_channels", "keys"),
    [
        (30, []),
        (30, SEPARATE_VIEWS.split()),
        (4, ["preprocess.recentre=euclidean", AFTER_ICA]),
    ],
)
def test_the_defaults_graph_holds_for_artefacts_and_flat_trials_too(fitted, tmp_path, n_channels, keys):
    decoder, person = fitted(*keys, spec=replace(ONE_SESSION, n_channels=n_channels, n_trials=12))
    export_onnx(decoder, tmp_path / "model.onnx")
    signals = np.array(person.signals[:4])
    signals[0, 1] *= 1000
    signals[1] = 0
    (exported,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"signals": signals})
    decoder.recipe["quality"] = False  # the graph does not mend faulty electrodes
    expected = decoder.predict_proba(replace(person.take(slice(4)), signals=signals))
    np.testing.assert_allclose(exported, expected, rtol=0, atol=1e-4)
    assert np.ptp(expected, axis=0).max() > 0.01


def test_a_classical_method_is_refused(fitted, tmp_path):
    with pytest.raises(EegshiftError, match="method=csp_lda does not export"):
        export_onnx(fitted("method=csp_lda")[0], tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())
