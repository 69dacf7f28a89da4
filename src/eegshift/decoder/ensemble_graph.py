"""The default method and the pretrained decoder as an ONNX graph of plain float32 operators."""

from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from eegshift.decoder.core import Decoder
from eegshift.errors import EegshiftError
from eegshift.preprocessing.fitted import MovingStandardise, Refilter
from eegshift.preprocessing.recentring import POOLED
from eegshift.preprocessing.spd import FLAT
from eegshift.preprocessing.spectra import fourier_basis
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.views import TRIAL_SHRINKAGE, Centre, View
from eegshift.trials import Array, Geometry

_LOG_ERROR = 1e-7  # of the polynomial that stands for a logarithm


class _Builder:
    """Adds a node and returns its output's name. Inputs that are not names become constants."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        from onnx import helper

        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        output = output or f"{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def constant(self, value: Array | float | list[int]) -> str:
        """A list is of axes, sizes or positions."""
        from onnx import numpy_helper

        array = np.asarray(value, np.int64 if isinstance(value, list) else np.float32)
        self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
        return self.constants[-1].name


def ensemble_graph(decoder: Decoder, method: TangentEnsemble, opset: int) -> Any:
    """An `onnx.ModelProto` from `signals` to `probabilities`, centred on the person's average session."""
    from onnx import TensorProto, helper

    op, geometry, signals = _Builder(), decoder.geometry, "signals"
    for name, stage in decoder.preprocessing.stages.items():
        if isinstance(stage, MovingStandardise):
            raise EegshiftError(
                "preprocess.standardise=moving does not export with this method, which scales the signals "
                "itself. Fit it again without that step."
            )
        if isinstance(stage, Refilter):
            signals = op("MatMul", signals, stage.chain(np.eye(geometry.n_times), geometry.sfreq)[0])
        else:
            signals = op("MatMul", decoder.preprocessing.matrix(name), signals)
    views, classifier = method.parts()
    features = op("Concat", *(_features(op, signals, *pair, geometry) for pair in views), axis=1)
    scores = op("Add", op("MatMul", features, classifier.weights), classifier.bias)
    op("Softmax", scores, axis=1, output="probabilities")

    shapes = {"signals": [len(geometry.ch_names), geometry.n_times], "probabilities": [len(geometry.classes)]}
    ends = [[helper.make_tensor_value_info(n, TensorProto.FLOAT, ["trials", *shapes[n]])] for n in shapes]
    graph = helper.make_graph(op.nodes, "eegshift", ends[0], ends[1], op.constants)
    return helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", opset)])


def _features(op: _Builder, signals: str, view: View, centre: Centre, geometry: Geometry) -> str:
    """As `View.features`."""
    settings, size = view.settings, len(view.axes)
    whitened = op("MatMul", centre.references.whiteners(np.array([POOLED]))[0] @ view.axes, signals)
    blocks = []
    for window in settings.windows(geometry.n_times):
        basis, shares = fourier_basis(window.stop - window.start, geometry.sfreq, settings.bands)
        terms = op("MatMul", op("Slice", whitened, [window.start], [window.stop], [2]), basis)
        terms = op("Mul", op("Unsqueeze", terms, [1]), np.sqrt(shares)[:, None])
        if settings.pairs:
            blocks.append(op("MatMul", terms, op("Transpose", terms, perm=[0, 1, 3, 2])))
        else:
            blocks.append(op("ReduceSumSquare", terms, [3], keepdims=0))
    stacked = op("Concat", *blocks, axis=1)
    if settings.pairs:
        rows, columns = view.entries
        logarithms = op("Reshape", _shrunk_logarithm(op, stacked, size), [0, 0, size * size])
        entries = op("Gather", logarithms, (rows * size + columns).tolist(), axis=2)
        vectors = op("Mul", entries, np.where(rows == columns, 1, np.sqrt(2) * settings.pair_weight))
    else:
        floor = op("Add", op("Mul", op("ReduceMean", stacked, [2]), TRIAL_SHRINKAGE), FLAT)
        vectors = op("Log", op("Add", stacked, floor))
    if not settings.overall_power:
        along = op("MatMul", vectors, view.power_direction[:, None])
        vectors = op("Sub", vectors, op("Mul", along, view.power_direction))
    centred = op("Sub", op("Flatten", vectors), centre.offsets.of(POOLED))
    length = op("Max", op("ReduceL2", centred, [1]), 1e-6) if settings.unit_length else view.n_features**0.5
    return op("Mul", op("Div", centred, length), settings.scale)


def _shrunk_logarithm(op: _Builder, covariances: str, size: int) -> str:
    """`logarithm(shrink(...))` of (trials, blocks, size, size), though ONNX has no eigendecomposition.

    Divided by its mean eigenvalue, a shrunk covariance has all its eigenvalues in a known range, where a
    Chebyshev series gives the logarithm. Clenshaw's recurrence sums it with matrix products alone.
    """
    identity, kept = op.constant(np.eye(size)), 1 - TRIAL_SHRINKAGE
    trace = op("ReduceSum", op("Mul", covariances, identity), [2, 3])
    level = op("Add", op("Div", trace, float(size)), FLAT)
    floor = op("Add", op("Mul", trace, TRIAL_SHRINKAGE / size), FLAT)
    shrunk = op("Div", op("Add", op("Mul", covariances, kept), op("Mul", floor, identity)), level)

    low, high = 0.99 * TRIAL_SHRINKAGE, 1.01 * (kept * size + TRIAL_SHRINKAGE)
    series = Chebyshev.interpolate(np.log, 500, (low, high)).trim(_LOG_ERROR)
    offset, scale = series.mapparms()
    twice = op("Add", op("Mul", shrunk, 2 * scale), 2 * offset * np.eye(size))
    last = before = op("Mul", twice, 0.0)
    for coefficient in series.coef[:0:-1]:
        term = op("Add", op("MatMul", twice, last), op("Mul", identity, coefficient))
        last, before = op("Sub", term, before), last
    diagonal = op("Mul", op("Add", op("Log", level), series.coef[0]), identity)
    return op("Add", op("Sub", op("Mul", op("MatMul", twice, last), 0.5), before), diagonal)
