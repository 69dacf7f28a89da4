"""Which of a method's settings decide its start under `protocol=grouped`."""

from collections.abc import Mapping
from typing import Any

from eegshift.decoder.recipe import is_built_in, locate
from eegshift.defaults import NETWORK_KEYS
from eegshift.experiment.settling import idle_schedules
from eegshift.factories import arguments_of

_TRAINING_KEYS = [key for key in NETWORK_KEYS if key != "aligner"]
_NETWORK_OPTIONS = ("ensemble", "subject_norm", "electrode_start")
_AFTER_TRAINING = ("online", "rebalance", "fusion", "mirror")
# Without a target, each of these trains as a plain encoder and head.
_PLAIN_MODELS = [
    {"_target_": f"eegshift.models.{name}"}
    for name in ("AdaptationModel", "DANN", "DCJNN", "MSDAN", "MTDANN", "WDAN")
]


def why_no_start(method: Mapping[str, Any]) -> str | None:
    """For the `method` of a recipe: why it is fitted whole for each target, if it is."""
    if "trainer" not in method:
        return "it is not a network"
    if not is_built_in(method["_target_"]):
        return "method._target_ is a class of your own"
    if "source_epochs" in method and method["source_epochs"] is None:
        return "method.source_epochs=null trains each source's network from nothing"
    return None


def start_recipe(recipe: Mapping[str, Any]) -> dict[str, Any] | None:
    """The recipe of the decoder that trains the start. It leaves out all that needs a target."""
    method = recipe["method"]
    if why_no_start(method):
        return None
    if "encoder" in method:
        training = _source_only(method)
    else:
        # A user's own module may read any of its arguments without a target.
        training = {key: value for key, value in method.items() if key not in _AFTER_TRAINING}
    return {**recipe, "name": "start", "method": training}


def _source_only(method: Mapping[str, Any]) -> dict[str, Any]:
    defaults = arguments_of(locate(method["_target_"], "method"))
    training: dict[str, Any] = {"_target_": "eegshift.methods.Network"}
    training |= {key: method.get(key, defaults[key]) for key in _NETWORK_OPTIONS}
    training |= {key: method[key] for key in _TRAINING_KEYS if key in method}
    model = method.get("model")
    if model is not None and model not in _PLAIN_MODELS:
        # Its own training step may use its aligners in any way.
        training |= {key: method[key] for key in ("model", "aligner", "domain_norm") if key in method}
    idle = idle_schedules(training)
    training["callbacks"] = {
        name: own for name, own in (method.get("callbacks") or {}).items() if name not in idle
    }
    return training
