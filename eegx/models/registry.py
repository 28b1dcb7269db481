"""The models that have a name. This module imports nothing heavy, since `--help` lists them."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from eegx._utils.checks import check_known
from eegx.models.deep.named import NAMED as _DEEP
from eegx.models.entry import NamedModel
from eegx.models.published import NAMED as _PUBLISHED
from eegx.models.wcmf.named import NAMED as _WCMF

_STANDARD = "eegx.models.standard"
_PENALTIES = {"C": (0.0001, 0.001, 0.01, 0.1, 1.0)}
_SHRINKAGES = {"shrinkage": (0.01, 0.1, 0.3, 0.6, 0.9)}
_HE_2020 = (
    "He H, Wu D (2020). Transfer learning for brain-computer interfaces: a Euclidean space data alignment "
    "approach. IEEE Transactions on Biomedical Engineering 67(2):399-410."
)
_SUN_2016 = "Sun B, Feng J, Saenko K (2016). Return of frustratingly easy domain adaptation. AAAI."
_RIEMANN = (
    "Barachant A, Bonnet S, Congedo M, Jutten C (2012). Multiclass brain-computer interface classification "
    "by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4):920-928.",
    "Zanini P et al. Transfer learning: a Riemannian geometry framework with applications to brain-computer "
    "interfaces. IEEE Transactions on Biomedical Engineering 65(5):1107-1116.",
)

MODELS = {
    "logistic": NamedModel(
        f"{_STANDARD}:logistic", "logistic regression on standardised features", grid=_PENALTIES
    ),
    "ridge": NamedModel(
        "eegx.models.linear:Ridge",
        "a ridge classifier on standardised features",
        grid={"penalty": (0.001, 0.01, 0.1, 1.0, 10.0)},
    ),
    "lda": NamedModel(
        "eegx.models.linear:ShrinkageLDA",
        "linear discriminant analysis with a shrunk covariance, on standardised features",
        grid=_SHRINKAGES,
    ),
    "linear-svm": NamedModel(
        f"{_STANDARD}:linear_svm", "a linear support vector machine on standardised features", grid=_PENALTIES
    ),
    "rbf-svm": NamedModel(
        f"{_STANDARD}:rbf_svm",
        "a support vector machine with a radial basis kernel on standardised features",
        grid={"C": (0.1, 1.0, 10.0)},
    ),
    "forest": NamedModel(
        f"{_STANDARD}:forest", "a random forest of 100 trees", grid={"min_samples_leaf": (1, 5, 25)}
    ),
    "mlp": NamedModel(
        f"{_STANDARD}:mlp",
        "a network with one hidden layer of 100 units on standardised features",
        grid={"alpha": (0.0001, 0.01, 1.0)},
    ),
    "riemann": NamedModel(
        f"{_STANDARD}:riemann",
        "logistic regression in the tangent space (Barachant et al., 2012) of band covariances, recentred "
        "at each subject's own mean (Zanini et al.)",
        grid={"C": (0.0001, 0.001, 0.01, 0.1)},
        references=_RIEMANN,
    ),
    "euclidean": NamedModel(
        f"{_STANDARD}:riemann",
        "logistic regression in the tangent space (Barachant et al., 2012) of band covariances, after "
        "Euclidean alignment of each subject (He and Wu, 2020)",
        arguments={"metric": "euclid"},
        grid={"C": (0.0001, 0.001, 0.01, 0.1)},
        references=(_RIEMANN[0], _HE_2020),
    ),
    "coral": NamedModel(
        f"{_STANDARD}:coral",
        "linear discriminant analysis with a shrunk covariance, after correlation alignment (Sun et al., "
        "2016) that whitened each subject's features",
        grid=_SHRINKAGES,
        references=(_SUN_2016,),
    ),
    "auto": NamedModel(
        "eegx.models.auto:auto",
        "a ridge classifier on DE and tangent vectors (Barachant et al., 2012), both recentred per subject "
        "(Zanini et al.), with label propagation among each session's most similar windows. Its "
        "strength and the share of DE were chosen inside the training set",
        references=_RIEMANN,
    ),
    **_WCMF,
    **_PUBLISHED,
    **_DEEP,
}


def entry_for(name: str, features: Sequence[str], reference: str) -> NamedModel:
    """A model's line. The steps of `auto`, and so its description, follow the features and the reference."""
    check_known("model", MODELS, name)
    entry = MODELS[name]
    if name != "auto":
        return entry
    entry = replace(entry, arguments={"features": tuple(features), "reference": reference})
    if "covariance" in features and reference == "all":
        return entry
    if "covariance" in features:
        text = (
            "a ridge classifier on tangent vectors (Barachant et al., 2012) and other features, "
            "whose share was chosen inside the training set"
        )
        return replace(entry, description=text)
    text = "linear discriminant analysis with a shrunk covariance"
    if reference == "all":
        text += ", on each trial's mean and variance of the features"
    if reference == "none":
        return replace(entry, description=text, references=())
    return replace(
        entry, description=f"{text}, whitened per subject (Sun et al., 2016)", references=(_SUN_2016,)
    )


def build(entry: NamedModel) -> Any:
    module, _, factory = entry.factory.partition(":")
    return getattr(importlib.import_module(module), factory)(**entry.arguments)


def named(name: str) -> Any:
    """A new, unfitted estimator for a name that ``--model`` takes.

    Examples
    --------
    >>> import eegx
    >>> eegx.models.named("ridge").penalty
    0.1
    """
    check_known("model", MODELS, name)
    return build(MODELS[name])
