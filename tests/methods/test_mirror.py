"""With method.mirror, a network averages each trial's prediction with that of its mirror image."""

from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.experiment.config import compose
from eegshift.trials import Task
from tests.support import export_error, made_up, predict_in_turn

SYMMETRIC = ("C3", "Cz", "C4")
HANDS = ("left_hand", "right_hand")


def fitted(*keys, ch_names=SYMMETRIC, classes=HANDS):
    """A briefly trained decoder, a person, and what run.json would say of the key."""
    source, person = (
        replace(made_up(name, n_classes=len(classes)), ch_names=ch_names, classes=classes) for name in "at"
    )
    # Without re-centring, the test can mirror the very signals that the network is given.
    settings = ["method=source_only", "trainer.max_steps=3", "optimizer.lr=0.03", "preprocess.recentre=null"]
    decoder = Decoder(
        compose([*settings, "preprocess.standardise=false", "method.mirror=true", *keys]).recipe
    )
    diagnostics = decoder.fit(Task((source,), person.without_labels()))
    return decoder, person, diagnostics.settled.get("method.mirror")


@pytest.mark.parametrize(
    ("classes", "opposites"),
    [(HANDS, [1, 0]), (("feet", "hands"), [0, 1]), (("feet", "left_hand", "right_hand"), [0, 2, 1])],
)
def test_a_mirror_image_speaks_for_the_opposite_class(classes, opposites):
    decoder, person, is_mirrored = fitted(classes=classes)
    plain, _, _ = fitted("method.mirror=false", classes=classes)
    of_trials = plain.predict_proba(person)
    of_images = plain.predict_proba(replace(person, signals=person.signals[:, ::-1].copy()))[:, opposites]
    assert is_mirrored
    assert abs(of_trials - of_images).max() > 1e-3
    np.testing.assert_allclose(decoder.predict_proba(person), (of_trials + of_images) / 2, atol=1e-6)


@pytest.mark.parametrize(
    "data",
    [{"classes": ("foot", "right_hand")}, {"classes": ("1", "2")}, {"ch_names": ("C3", "Cz", "CP4")}],
    ids=["a lone right hand", "unknown classes", "channels without partners"],
)
def test_what_has_no_mirror_image_is_predicted_alone(data):
    decoder, person, is_mirrored = fitted(**data)
    plain, _, _ = fitted("method.mirror=false", **data)
    assert is_mirrored is False
    np.testing.assert_array_equal(decoder.predict_proba(person), plain.predict_proba(person))


def test_a_stored_a_live_and_an_exported_decoder_mirror_too(tmp_path):
    pytest.importorskip("onnxruntime")
    decoder, person, _ = fitted()
    expected = decoder.predict_proba(person)
    decoder.save(tmp_path / "decoder.safetensors")
    stored = Decoder.load(tmp_path / "decoder.safetensors")
    np.testing.assert_allclose(stored.predict_proba(person), expected, atol=1e-6)
    np.testing.assert_allclose(predict_in_turn(stored, person.take(slice(2))), expected[:2], atol=1e-6)
    assert export_error(decoder, tmp_path / "model.onnx") < 1e-5
