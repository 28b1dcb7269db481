"""Checking the state of estimators that came from a file, before anything is asked of them.

scikit-learn trusts its own fitted attributes: compiled code follows their indices and sizes unchecked, and
some of them name folders or start processes. The private attributes that are read here are those that the
file holds.
"""

import inspect
import math
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.kernel_approximation import AdditiveChi2Sampler
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC, SVR, NuSVC, NuSVR, OneClassSVM
from sklearn.tree import BaseDecisionTree, DecisionTreeRegressor

from eegx.errors import EegxError
from eegx.evaluation.access import MEANINGS

# These change no prediction, and would start processes, print, or read and write a folder of pickles.
_NEUTRAL = {"memory": None, "n_jobs": None, "verbose": False, "_n_threads": 1}
# Numbers that set how much is computed or allocated while predicting, whatever the size of the file.
_LIMITS = {
    **dict.fromkeys(("degree", "_max_degree", "sample_steps"), 100),
    **dict.fromkeys(("units", "n_outputs_", "n_classes_"), 10_000),
    **dict.fromkeys(("n_output_features_", "n_components", "n_components_", "_n_components"), 10**6),
}
_ITERATIONS = dict.fromkeys(("max_iter", "transform_max_iter", "max_doc_update_iter"), 100_000)
# How many times as many columns the steps may make, where no stored array bounds them.
_MAX_WIDENING = 1000
_MAX_WCMF_CLASSES = 200


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise EegxError(f"{fault}. Copy it again, or train the model anew")


def _is_array(value: Any, shape: Sequence[Any], kinds: str = "f") -> bool:
    return type(value) is np.ndarray and value.shape == tuple(shape) and value.dtype.kind in kinds


def _lie_within(values: np.ndarray, low: Any, stop: Any) -> bool:
    return bool(((values >= low) & (values < stop)).all())


def check_tree(arguments: Sequence[Any], state: dict[str, Any]) -> None:
    """Each child must come after its parent, so that every path ends inside the tree."""
    n_features, n_classes, n_outputs, *per_feature = arguments
    nodes, values = state["nodes"], state["values"]
    require(
        all(isinstance(count, int | np.integer) and count >= 1 for count in (n_features, n_outputs))
        and _is_array(n_classes, [n_outputs], "i")
        and n_classes.min() >= 1
        and all(extra is None or _is_array(extra, [n_features], "biu") for extra in per_feature)
        and _is_array(nodes, [state["node_count"]], "V")
        and _is_array(values, [len(nodes), n_outputs, n_classes.max()])
        and len(nodes) >= 1,
        "a tree's sizes disagree",
    )
    branches = np.flatnonzero(nodes["left_child"] != -1)
    require(
        all(
            _lie_within(nodes[side][branches], branches + 1, len(nodes))
            for side in ("left_child", "right_child")
        )
        and _lie_within(nodes["feature"][branches], 0, n_features),
        "a tree points outside itself",
    )
    # From scikit-learn 1.10, a categorical split uses the feature's value as an index.
    if "split_kind" in nodes.dtype.names:
        require((nodes["split_kind"][branches] == 0).all(), "a tree has categorical splits")


def _is_tree(value: Any) -> bool:
    return f"{type(value).__module__}.{type(value).__name__}" == "sklearn.tree._tree.Tree"


def _check_svm(model: Any) -> None:
    n_vectors, k, coef = len(model.support_), len(model._n_support), model._dual_coef_
    pairs, n_features = k * (k - 1) // 2, model.n_features_in_
    if model.kernel == "precomputed" or callable(model.kernel):
        vectors_fit = _lie_within(model.support_, 0, model.shape_fit_[0]) and not model._sparse
    else:
        vectors_fit = model.support_vectors_.shape == (n_vectors, n_features) and n_features >= 1
    if model._sparse:
        require(coef.format == model.support_vectors_.format == "csr", "an SVM's matrices are unusual")
        coef = coef.data.reshape(coef.shape)
    require(
        vectors_fit
        and _is_array(model.support_, [n_vectors], "i")
        and _is_array(model._n_support, [k], "i")
        and _lie_within(model._n_support, 0, n_vectors + 1)
        and (
            k == len(model.classes_) >= 2 and model._n_support.sum() == n_vectors
            if is_classifier(model)
            else k == 2
        )
        and _is_array(coef, [k - 1, n_vectors])
        and _is_array(model._intercept_, [pairs])
        and any(_is_array(model._probA, [size]) and _is_array(model._probB, [size]) for size in (0, pairs)),
        "an SVM's arrays disagree in size",
    )


def _check_boosting(model: Any) -> None:
    trees, n_features = model.estimators_, model.n_features_in_
    width = model.n_trees_per_iteration_
    require(
        _is_array(trees, [len(trees), width], "O")
        and trees.size
        and all(type(tree) is DecisionTreeRegressor and _is_tree(tree.tree_) for tree in trees.flat)
        and all(tree.n_features_in_ == n_features for tree in trees.flat)
        and model._loss.is_multiclass == (width > 1)
        and (width == 1 or is_classifier(model))
        and n_features <= _LIMITS["n_output_features_"],
        "the boosted trees disagree in size",
    )
    if not (isinstance(model.init_, str) and model.init_ == "zero"):
        for n_rows in (1, 3):
            X = np.zeros((n_rows, n_features), dtype=np.float32)
            start = model.init_.predict_proba(X) if is_classifier(model) else model.init_.predict(X)
            shape = (n_rows, max(width, 2)) if is_classifier(model) else (n_rows,)
            require(start.shape == shape, "the boosted trees disagree with their first guess")


def _check_neighbours(model: Any) -> None:
    n_samples, n_features = model._fit_X.shape
    require(
        (n_samples, n_features) == (model.n_samples_fit_, model.n_features_in_) and n_samples and n_features,
        "the stored neighbours disagree in size",
    )
    if is_classifier(model):
        is_valid = _is_array(model._y, [n_samples], "iu") and _lie_within(model._y, 0, len(model.classes_))
        require(is_valid and not model.outputs_2d_, "the stored neighbours have unknown classes")
    for name, value in model.effective_metric_params_.items():
        shapes = {"w": [n_features], "V": [n_features], "VI": [n_features] * 2}.get(name)
        require(value is None or np.shape(value) == tuple(shapes or ()), "a metric has the wrong size")


def _check_compiled(model: Any) -> None:
    state = vars(model)
    if isinstance(model, SVC | NuSVC | SVR | NuSVR | OneClassSVM) and any(key.endswith("_") for key in state):
        _check_svm(model)
    elif isinstance(model, GradientBoostingClassifier | GradientBoostingRegressor) and "estimators_" in state:
        _check_boosting(model)
    elif "_fit_X" in state and type(model).__module__.startswith("sklearn.neighbors"):
        _check_neighbours(model)
    elif isinstance(model, KMeans | MiniBatchKMeans) and "cluster_centers_" in state:
        shape = max(len(model.cluster_centers_), 1), model.n_features_in_
        require(_is_array(model.cluster_centers_, shape), "the cluster centres have the wrong size")
    elif isinstance(model, PolynomialFeatures) and "n_output_features_" in state:
        require(isinstance(model.n_features_in_, Integral), "a step does not know its number of columns")
    elif type(model).__name__ == "WCMF":
        require(len(state.get("classes_", ())) <= _MAX_WCMF_CLASSES, "WCMF has too many classes")


def _repair_and_bound(model: Any) -> None:
    """Neutralise settings, add those that an older release lacked, and refuse huge or disguised ones."""
    cls, state = type(model), vars(model)
    parameters = inspect.signature(cls.__init__).parameters
    state.update({name: value for name, value in _NEUTRAL.items() if name in state})
    limits = _LIMITS | _ITERATIONS if cls.__module__.startswith("sklearn.decomposition") else _LIMITS
    for name, value in state.items():
        inherited = inspect.getattr_static(cls, name, property())
        require(name in parameters or isinstance(inherited, property), f"{cls.__name__} redefines `{name}`")
        if name in limits and not isinstance(value, str | None):
            require(np.max(value) <= limits[name], f"`{name}` of {cls.__name__} is above {limits[name]:,}")
    if isinstance(model, BaseEstimator):
        for name, parameter in parameters.items():
            if parameter.default is not parameter.empty and not hasattr(cls, name):
                state.setdefault(name, parameter.default)


def _widening(model: Any, parts: Iterable[float]) -> float:
    if isinstance(model, AdditiveChi2Sampler):
        return 2 * max(model.sample_steps, 1)
    if isinstance(model, FeatureUnion | ColumnTransformer):
        fitted = getattr(model, "transformer_list", None) or getattr(model, "transformers_", ())
        return max(len(fitted), 1) * max(parts, default=1)
    if type(model).__name__ == "TrialSummary":
        return 2
    return max(parts, default=1)


def _check(value: Any) -> float:
    """Check a value and all that it holds. Returns how many times as many columns it may make."""
    require(not _is_tree(value), "a tree stands outside its estimator")
    if scipy.sparse.issparse(value):
        require(value.format in ("csr", "csc"), "a sparse matrix is in an unusual format")
        value.check_format(full_check=True)
        require(max(value.shape) <= 10**8, "a sparse matrix has a huge shape")
        return 1
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype == object else []
    if isinstance(value, dict | list | tuple | set):
        items = value.values() if isinstance(value, dict) else value
        return max((_check(item) for item in items), default=1)
    if isinstance(value, type | np.ufunc) or inspect.isroutine(value) or not hasattr(value, "__dict__"):
        return 1
    if type(value).__module__.partition(".")[0] in ("sklearn", "eegx"):
        _repair_and_bound(value)
    state = dict(vars(value))
    if isinstance(value, BaseDecisionTree) and _is_tree(state.get("tree_")):
        require(state.pop("tree_").n_features == value.n_features_in_, "a tree has another number of columns")
    in_series = _check_series(state.pop("steps")) if isinstance(value, Pipeline) else 1
    parts = [_check(item) for item in state.values()]
    _check_compiled(value)
    widening = in_series * _widening(value, parts)
    require(widening <= _MAX_WIDENING, "its steps multiply the columns without bound")
    return widening


def _check_series(steps: Iterable[Any]) -> float:
    widening = math.prod(_check(step) for step in steps)
    require(widening <= _MAX_WIDENING, "its steps multiply the columns without bound")
    return widening


def _are_texts(values: Any) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(value, str) for value in values)


def check_model(stored: dict[str, Any], trusted: Collection[str]) -> None:
    """Refuse a stored model that could crash, hang or touch files, and switch off what is not needed."""
    attrs, stateless, steps, fills = (stored[key] for key in ("attrs", "stateless", "steps", "fills"))
    require(
        all(_are_texts(attrs[key]) for key in ("features", "columns", "classes"))
        and all(len(set(attrs[key])) == len(attrs[key]) for key in ("columns", "classes"))
        and all(isinstance(attrs[key], str) for key in ("model", "target"))
        and attrs["test_access"] in MEANINGS
        and isinstance(attrs["simulated"], bool)
        and isinstance(attrs.get("reference", ""), str)
        and isinstance(attrs["window"], Real | None)
        and isinstance(attrs["steps"], dict),
        "its description is incomplete",
    )
    require(
        all(isinstance(part, list) for part in (stateless, steps, fills))
        and len(steps) == len(fills) >= 1
        and all(fill is None or _is_array(fill, [np.size(fill)]) for fill in fills),
        "its steps are incomplete",
    )
    # These steps are fitted while predicting, and fitting is not guarded.
    for step in stateless:
        cls = type(step)
        is_trusted = f"{cls.__module__}.{cls.__name__}" in trusted
        require(
            is_trusted or getattr(cls, "stateless", False) is True, f"{cls.__name__} is not a stateless step"
        )
    _check_series([*stateless, *steps])
