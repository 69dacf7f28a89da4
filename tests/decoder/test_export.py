import json

import numpy as np
import pytest

from eegshift.datasets import DataSpec
from eegshift.decoder.export import export_onnx
from eegshift.errors import EegshiftError

onnxruntime = pytest.importorskip("onnxruntime")

ONE_SESSION = DataSpec(n_subjects=3, n_sessions=1, n_trials=24, n_channels=4, n_classes=3, window=(0.5, 2))
AFTER_ICA = "+preprocess.after_ica={band:{_target_:eegshift.preprocessing.Fir,low:9,high:20}}"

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


def test_a_classical_method_is_refused(fitted, tmp_path):
    with pytest.raises(EegshiftError, match="method=csp_lda is not a network"):
        export_onnx(fitted("method=csp_lda")[0], tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())
