"""Reading a skops archive that may come from anyone.

skops checks the names of types. This module narrows them to those whose state `model_state` can check,
bounds every size before anything is allocated, and checks the values that compiled constructors take.
skops then builds the objects from a copy that holds only what was checked.
"""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from eegx._utils.npy import check_array_header, open_member
from eegx.errors import EegxError, listing
from eegx.evaluation.model_state import check_tree, require

SIZE_LIMIT = 2 * 1024**3
# Parsed JSON takes many times its length, so the schema gets a share of the limit.
_SCHEMA_SHARE = 16
_BYTES_PER_JSON_VALUE = 16
_OLDEST_PROTOCOL = 2

# Parts of scikit-learn that predict with NumPy alone, or whose compiled code `model_state` guards.
_SKLEARN = re.compile(
    r"sklearn\.(_loss|calibration|cluster\._(kmeans|agglomerative)|compose|cross_decomposition|decomposition"
    r"|discriminant_analysis|dummy|ensemble|feature_extraction\.text(?=\.TfidfTransformer)|feature_selection"
    r"|frozen|gaussian_process|impute|kernel_approximation|linear_model|manifold|model_selection|multiclass"
    r"|multioutput|naive_bayes|neighbors|neural_network|pipeline|preprocessing|random_projection"
    r"|semi_supervised|svm|tree)\.[\w.]+"
)
_SCALARS = re.compile(
    r"builtins\.(bool|int|float|str|list|tuple|set)|numpy\.(bool_?|str_|object_|u?int\d+|float\d+|complex\d+)"
)
_SPLITS = re.compile(
    r"eegx\.(_samples|evaluation)\.splits\."
    r"(Fixed|KFold|LearningCurve|LeaveOut|Purged|RandomDraws|UnseenStimuli)"
)
# Beyond what skops trusts by itself: plain containers that scikit-learn's fitted models hold.
_CONTAINERS = {
    ("DTypeNode", "numpy.dtype"),
    ("DictNode", "sklearn.utils._bunch.Bunch"),
    ("TreeNode", "sklearn.tree._tree.Tree"),
    ("ObjectNode", "sklearn.neural_network._stochastic_optimizers.AdamOptimizer"),
    ("ObjectNode", "sklearn.neural_network._stochastic_optimizers.SGDOptimizer"),
}
# For these, skops's own list of types is narrow enough.
_PLAIN_LOADERS = {
    *("BytesNode", "DictNode", "FunctionNode", "JsonNode", "ListNode", "LossNode", "MaskedArrayNode"),
    *("RandomGeneratorNode", "RandomStateNode", "SetNode", "SliceNode", "SparseMatrixNode", "TupleNode"),
    "DefaultDictNode",
}
# Modules whose state is not checked. They are admitted once the caller trusts the type at their core.
_UNCHECKED = {
    "sklearn.ensemble._hist_gradient_boosting": "predictor.TreePredictor",
    "sklearn.cluster._bisect_k_means": "_BisectingTree",
}


def is_model_file(path: Path) -> bool:
    try:
        require(path.is_file(), "it is not a file")
        with zipfile.ZipFile(path) as archive, open_member(archive, "schema.json") as schema:
            return b"eegx_model" in schema.read(2**20)
    except (OSError, EOFError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False


def _nodes(value: Any) -> Iterator[dict[str, Any]]:
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            if "__loader__" in value or "__id__" in value:
                yield value
            pending.extend(value.values())
        elif isinstance(value, list):
            pending.extend(value)


def _is_own_estimator(name: str) -> bool:
    module, _, kind = name.rpartition(".")
    if not re.fullmatch(r"eegx\.models(\.[a-z]\w*)+", module):
        return False
    try:
        cls = getattr(import_module(module), kind, None)
    except ImportError:
        return False
    return isinstance(cls, type) and issubclass(cls, BaseEstimator) and cls.__module__ == module


def _is_vouched_for(loader: str, name: str) -> bool:
    """Whether eegx admits a type that skops does not know."""
    is_ours = loader == "ObjectNode" and bool(_SPLITS.fullmatch(name) or _is_own_estimator(name))
    return is_ours or (loader, name) in _CONTAINERS


def _is_checkable(loader: str, name: str, trusted: Collection[str]) -> bool:
    """Whether eegx admits a type, provided that skops does too."""
    for module, core in _UNCHECKED.items():
        if loader == "ObjectNode" and name.startswith(module):
            return f"{module}.{core}" in trusted
    if loader == "ObjectNode":
        return bool(_SKLEARN.fullmatch(name))
    if loader in ("TypeNode", "NdArrayNode"):
        return bool(_SCALARS.fullmatch(name)) or (loader, name) == ("NdArrayNode", "numpy.ndarray")
    return loader in _PLAIN_LOADERS


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, size_limit: int) -> None:
        self.archive, self.size_limit, self.n_bytes = archive, size_limit, 0
        self.members: dict[str, bytes] = {}

    def _count(self, n_bytes: int) -> None:
        self.n_bytes += n_bytes
        if self.n_bytes > self.size_limit:
            raise EegxError(
                f"it unpacks to more than the limit of {self.size_limit:,} bytes (or its schema to more "
                f"than 1/{_SCHEMA_SHARE} of that). If you trust it, raise `size_limit` in "
                "eegx.evaluation.load_model"
            )

    def read_schema(self) -> dict[str, Any]:
        size = self.archive.getinfo("schema.json").file_size
        self._count(size * _SCHEMA_SHARE)
        with open_member(self.archive, "schema.json") as stream:
            text = stream.read(size)
        self.n_bytes = 0
        self._count(sum(map(text.count, b",[{")) * _BYTES_PER_JSON_VALUE * _SCHEMA_SHARE)
        self.n_bytes = size
        schema = json.loads(text)
        require(schema["protocol"] >= _OLDEST_PROTOCOL, "it is in an old form of skops")
        return dict(schema)

    def read_member(self, node: dict[str, Any]) -> None:
        """A member counts each time that it is named, since it is built each time."""
        name, loader = node["file"], node["__loader__"]
        require(name != "schema.json", "it names its schema as data")
        size = self.archive.getinfo(name).file_size
        self._count(size)
        with open_member(self.archive, name) as stream:
            if loader == "NdArrayNode":
                check_array_header(stream, size)
                stream.seek(0)
            if name not in self.members:
                self.members[name] = stream.read(size)
        if loader == "SparseMatrixNode":
            self._check_sparse(self.members[name])

    def _check_sparse(self, content: bytes) -> None:
        require(content.startswith(b"PK\x03\x04"), "a sparse matrix is not an archive")
        with zipfile.ZipFile(io.BytesIO(content)) as inner:
            for member in inner.infolist():
                self._count(member.file_size)
                with open_member(inner, member.filename) as stream:
                    check_array_header(stream, member.file_size)

    def plain_value(self, node: dict[str, Any]) -> Any:
        """The numbers, arrays and containers that a node holds, without building any object."""
        loader = node["__loader__"]
        if loader == "JsonNode":
            return json.loads(node["content"])
        if loader == "NdArrayNode" and node["type"] == "numpy":
            array = np.load(io.BytesIO(self.members[node["file"]]), allow_pickle=False)
            require((node["__class__"] == "ndarray") or array.ndim == 0, "a number holds an array")
            return array[()]
        if loader == "DictNode":
            types = [key["__class__"] for key in node["key_types"]["content"]]
            require(types == ["str"] * len(node["content"]), "a compiled object has odd keys")
            return {key: self.plain_value(value) for key, value in node["content"].items()}
        require(loader in ("ListNode", "TupleNode"), "a compiled object holds another object")
        return [self.plain_value(item) for item in node["content"]]

    def check_compiled(self, node: dict[str, Any]) -> None:
        """Check the arguments of constructors that trust them."""
        if node["__loader__"] == "TreeNode":
            check_tree(self.plain_value(node["__reduce__"]["args"]), self.plain_value(node["content"]))
        elif node["__loader__"] == "RandomStateNode":
            state = self.plain_value(node["content"])["state"]
            require(0 <= state["pos"] <= len(state["key"]) == 624, "a random state is out of range")
        elif node["__loader__"] == "RandomGeneratorNode":
            name = self.plain_value(node["content"]["bit_generator"])["bit_generator"]
            pool = self.plain_value(node["content"]["seed_seq"])["pool_size"]
            require(name in ("PCG64", "PCG64DXSM", "SFC64") and pool <= 256, "a random generator is unusual")


def _refuse_types(names: Collection[str]) -> None:
    if names:
        raise EegxError(
            f"it holds types that eegx does not trust: {listing(sorted(names))}. If you know them, "
            "load it in Python with eegx.evaluation.load_model(path, trusted=[...])"
        )


def read_archive(path: Path, trusted: Collection[str], size_limit: int) -> Any:
    """The stored objects. Their state is yet to be checked. An `EegxError` completes "... because"."""
    import skops.io

    with zipfile.ZipFile(path) as archive:
        reader = _Reader(archive, size_limit)
        schema = reader.read_schema()
        nodes = list(_nodes(schema))
        kinds = {(node["__loader__"], f"{node['__module__']}.{node['__class__']}") for node in nodes}
        kinds = {(loader, name) for loader, name in kinds if name not in trusted}
        admitted = {kind for kind in kinds if _is_vouched_for(*kind)}
        foreign = {name for loader, name in kinds - admitted if not _is_checkable(loader, name, trusted)}
        for node in nodes:
            # Without identities nothing can refer to itself, or stand in for what was checked.
            node.pop("__id__", None)
            if "file" in node:
                reader.read_member(node)
    for node in nodes:
        reader.check_compiled(node)
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as checked:
        checked.writestr("schema.json", json.dumps(schema))
        while reader.members:
            checked.writestr(*reader.members.popitem())
    content, names = copy.getvalue(), {*trusted, *(name for _, name in admitted)}
    _refuse_types(foreign | set(skops.io.get_untrusted_types(data=content)) - names)
    # A name that was admitted for one use must not be called or built in another way.
    _refuse_types({name for _, name in kinds - admitted} & names)
    return skops.io.loads(content, trusted=sorted(names))
