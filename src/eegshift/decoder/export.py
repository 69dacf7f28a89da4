"""A decoder as one checked ONNX graph. A network's is traced, with its fitted steps and its fusion."""

import json
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegshift.decoder.core import Decoder, noise_like
from eegshift.decoder.ensemble_graph import ensemble_graph
from eegshift.encoders import ResNet50
from eegshift.errors import EegshiftError, writing
from eegshift.methods import Network
from eegshift.methods.predicting import ByForward
from eegshift.preprocessing.fitted import MovingStandardise
from eegshift.recordings.readers.guard import quietly
from eegshift.storage import atomic
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.trials import Array

_OPSET = 18
_TOLERANCE = 1e-4


class _Product(nn.Module):
    """A fixed matrix that mixes the channels, or the samples, of (trials, channels, times)."""

    matrix: Tensor

    def __init__(self, matrix: Array, over_time: bool = False) -> None:
        super().__init__()
        self.over_time = over_time
        self.register_buffer("matrix", torch.tensor(np.ascontiguousarray(matrix), dtype=torch.float32))

    def forward(self, signals: Tensor) -> Tensor:
        if self.over_time:
            return signals @ self.matrix
        return self.matrix @ signals


class _Moving(nn.Module):
    """`MovingStandardise`, with its recursions unrolled into a triangular matrix."""

    start: Tensor

    def __init__(self, n_times: int, sfreq: float) -> None:
        super().__init__()
        rate = 1 / (MovingStandardise.SECONDS * sfreq)
        times = np.arange(n_times)
        self.average = _Product(np.triu(rate * (1 - rate) ** np.abs(times - times[:, None])), over_time=True)
        self.register_buffer("start", torch.tensor((1 - rate) ** (times + 1) + 1e-8, dtype=torch.float32))

    def forward(self, signals: Tensor) -> Tensor:
        centred = signals - self.average(signals)
        return centred / (self.average(centred.square()) + self.start).sqrt()


def _fitted_steps(decoder: Decoder) -> Iterator[nn.Module]:
    preprocessing = decoder.preprocessing
    geometry = decoder.geometry
    for name, stage in preprocessing.stages.items():
        if chain := getattr(stage, "chain", None):
            # Within one window a linear filter is a matrix, whose rows are its responses to impulses.
            yield _Product(chain(np.eye(geometry.n_times), geometry.sfreq)[0], over_time=True)
        else:
            yield _Product(preprocessing.matrix(name))
        if isinstance(stage, MovingStandardise):
            yield _Moving(geometry.n_times, geometry.sfreq)


class _Graph(nn.Module):
    """The fitted steps, the voters, their rebalancing and their fusion."""

    offsets: Tensor | None
    weights: Tensor

    def __init__(self, decoder: Decoder, method: Network) -> None:
        super().__init__()
        self.steps = nn.Sequential(*_fitted_steps(decoder))
        self.voters = nn.ModuleList(method.voters)
        self.reflection = method.reflection
        self.fusion = method.fusion
        offsets = method.rebalancing.offsets
        self.register_buffer(
            "offsets", None if offsets is None else torch.tensor(offsets, dtype=torch.float32)
        )
        self.register_buffer("weights", torch.tensor(method.fusion.weights, dtype=torch.float32))

    def forward(self, signals: Tensor) -> Tensor:
        signals = self.steps(signals)
        votes = self.reflection.averaged(self._votes, signals) if self.reflection else self._votes(signals)
        if self.offsets is not None:
            votes = votes * self.offsets.exp()[:, None]
            votes = votes / votes.sum(-1, keepdim=True)
        return self.fusion.fuse(votes, self.weights)

    def _votes(self, signals: Tensor) -> Tensor:
        return torch.cat([_plain_votes(voter, signals) for voter in self.voters])


def _plain_votes(voter: Any, signals: Tensor) -> Tensor:
    if isinstance(voter, ByForward) and voter.gives_probabilities:
        # Our models' `forward` takes the fast path, whose Fourier transforms few ONNX runtimes have.
        model: Any = voter.module
        return model.fuse_votes(model.votes(signals))[None]
    return voter.votes(signals)


def export_onnx(decoder: Decoder, path: Path) -> float:
    """Write the graph if onnxruntime agrees with the decoder on it; returns their largest difference."""
    name = decoder.recipe["name"]
    method = deepcopy(decoder).method
    way_out = "Use the .safetensors decoder from Python or `eegshift stream`"
    if not isinstance(method, Network | TangentEnsemble):
        raise EegshiftError(
            f"method={name} does not export to ONNX: only neural networks, the default method and "
            "pretrained do. "
            f"{way_out}, or fit one of those."
        )
    if isinstance(method, Network) and isinstance(method.voters[0].encoder, ResNet50):
        raise EegshiftError(
            f"encoder=resnet50 does not export: ONNX cannot express its wavelet images. {way_out}."
        )
    if not (find_spec("onnxscript") and find_spec("onnxruntime")):
        raise EegshiftError('Writing ONNX needs onnxscript and onnxruntime: pip install ".[onnx]"')
    from onnxruntime import InferenceSession

    # The check has another number of trials than the trace, so it also proves that the number is free.
    probe = noise_like(decoder.geometry, 5)
    if isinstance(method, TangentEnsemble):
        model = ensemble_graph(decoder, method, _OPSET)
    else:
        model = _traced(_Graph(decoder, method).eval(), torch.tensor(probe.signals[:3]), name)
    for node in model.graph.node:
        del node.metadata_props[:]  # stack traces, with this computer's paths
    about = asdict(decoder.geometry) | {"unit": "uV", "steps": decoder.recipe["preprocess"].get("steps")}
    about["causal"] = decoder.recipe["preprocess"].get("causal", False)
    model.metadata_props.add(key="eegshift", value=json.dumps(about))
    content = model.SerializeToString()

    session = InferenceSession(content, providers=["CPUExecutionProvider"])
    (exported,) = session.run(None, {"signals": probe.signals})
    unscreened = deepcopy(decoder)
    unscreened.recipe["quality"] = False  # as the graph is; the probe's noise would count as faulty
    difference = float(np.abs(exported - unscreened.predict_proba(probe)).max())
    if not difference <= _TOLERANCE:
        raise EegshiftError(
            f"The ONNX graph of method={name} differs from the decoder by {difference:.1e}, so it is not "
            f"written. {way_out}."
        )
    with writing(path), atomic(path) as draft:
        draft.write_bytes(content)
    return difference


def _traced(graph: nn.Module, example: Tensor, name: str) -> Any:
    from onnx_ir.passes import PassError
    from onnx_ir.passes.common import RemoveUnusedNodesPass

    try:
        # The exporter's warnings concern its own internals, and the result is checked anyway.
        with quietly(["torch.onnx"]):
            program = torch.onnx.export(
                graph,
                (example,),
                input_names=["signals"],
                output_names=["probabilities"],
                dynamic_shapes=({0: "trials"},),
                opset_version=_OPSET,
                verbose=False,
                optimize=False,
            )
            assert program is not None
            # The optimiser fails on some sound graphs, such as ATCNet's, which run without it.
            with suppress(PassError):
                program.optimize()
            RemoveUnusedNodesPass()(program.model)
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise EegshiftError(
            f"method={name} has a layer that PyTorch cannot write as ONNX ({cause}). Use another encoder."
        ) from error
    return program.model_proto
