"""A trained channel-model matrix as plain arrays, for one person's live windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.moments import column_moments
from eegx._samples.rows import SAMPLE_DIMS, Samples
from eegx.cube.sources import Cube, name_file_in_errors, resolve_cube
from eegx.errors import EegxError, listing, warn
from eegx.models.scaling import PersonalZScore
from eegx.models.wcmf import storage, voting
from eegx.models.wcmf.estimator import NO_WEIGHT, WCMF
from eegx.models.wcmf.layout import by_channel, channel_layout, session_codes
from eegx.models.wcmf.network import UNITS
from eegx.models.wcmf.weights import KEPT_FACTS, check_weights, pair_names, read_samples

# A window whose typical z-score is beyond this was not measured as the reference was.
_FAR = 5


def _read_unlabelled(features: Cube) -> Samples:
    """A live window has no subject or trial, which a table of samples needs."""
    cube = resolve_cube(features)
    with name_file_in_errors(features):
        lacking = {dim: [name] for dim, name in (("subject", "live"), ("trial", 1)) if dim not in cube.coords}
        samples = read_samples(cube.expand_dims(lacking), None, None)
    return replace(samples, coords=samples.coords.filter([dim for dim in SAMPLE_DIMS if dim in cube.coords]))


@dataclass(frozen=True, repr=False, eq=False)
class ChannelMatrix:
    """What `train_matrix` and `load_matrix` return. It classifies once it is personalised.

    Attributes
    ----------
    attrs : dict
        The ``classes``, ``channels`` and ``features``, the kind of ``weight``, and the training cube's
        provenance. ``person`` describes the reference of a personalised matrix.
    """

    attrs: dict[str, Any]
    _arrays: dict[str, np.ndarray]

    def __repr__(self) -> str:
        facts = [f"{len(self.attrs['channels'])} channels", listing(self.attrs["classes"])]
        return f"<ChannelMatrix: {'; '.join(facts)}{'; simulated' if self.attrs['simulated'] else ''}>"

    @property
    def _models(self) -> voting.Models:
        return [[network if network.any() else None for network in row] for row in self._arrays["networks"]]

    def _values(self, samples: Samples) -> np.ndarray:
        """(sample, channel, feature) in the matrix's order, with NaN for the channels that are absent."""
        is_used = samples.columns["feature"].isin(self.attrs["variables"]).to_numpy()
        is_used = is_used if is_used.any() else ~is_used
        channels, features, positions = channel_layout(samples.columns[is_used])
        across = pd.Index(features).get_indexer(pd.Index(self.attrs["features"]))
        down = pd.Index(channels).get_indexer(pd.Index(self.attrs["channels"]))
        if (across < 0).any():
            raise EegxError(
                f"The matrix reads {listing(self.attrs['features'])}, and was given {listing(features)}. "
                "Compute the features that it was trained on."
            )
        if (down < 0).all():
            raise EegxError(
                f"None of {listing(channels)} is among the matrix's channels, "
                f"{listing(self.attrs['channels'])}. Use the same names."
            )
        wanted = np.where(down[:, np.newaxis] >= 0, positions[np.ix_(down, across)], -1)
        return by_channel(samples.X[:, is_used].astype(float), wanted)

    def _align_weights(self, weights: xr.DataArray) -> np.ndarray:
        check_weights(weights)
        if weights.attrs["weight"] != self.attrs["weight"]:
            raise EegxError(
                f"The matrix was trained with {self.attrs['weight'] or 'no'} weights, and these are "
                f"{weights.attrs['weight']} weights. Train it with weight='{weights.attrs['weight']}'."
            )
        labels = {"pair": pair_names(self.attrs["classes"])}
        labels |= {"channel": self.attrs["channels"], "feature": self.attrs["features"]}
        others = [dim for dim in weights.dims if dim not in labels]
        if several := [str(dim) for dim in others if weights.sizes[dim] > 1]:
            raise EegxError(
                f"The weights are of more than one {several[0]}. Select one subject, and join their "
                "sessions with merge_weights."
            )
        weights = weights.squeeze(others).expand_dims([dim for dim in labels if dim not in weights.dims])
        for dim, names in labels.items():
            if dim not in weights.indexes or not weights.indexes[dim].isin(names).any():
                raise EegxError(f"The weights have no {dim} of the matrix's: {listing(names)}. Compute them.")
        aligned = weights.reset_coords(drop=True).reindex(labels).transpose(*labels)
        return aligned.to_numpy()

    def personalize(self, reference: Cube, weights: xr.DataArray | None = None) -> "ChannelMatrix":
        """A copy that is set up for one person, and can be saved in its turn.

        Parameters
        ----------
        reference
            Features of one session of theirs, whose mean and SD will z-score each window. It needs no
            labels, and should hold the classes about equally. Channels that it lacks do not vote.
        weights
            Their weights, of the kind that the matrix was trained with. By default, the mean weights of
            the training sessions.
        """
        samples = _read_unlabelled(reference)
        if len(samples) < 2 or session_codes(samples.coords, len(samples)).any():
            raise EegxError(
                "The reference must be several windows of one session. Select one subject and session."
            )
        values = self._values(samples)
        flat = values.reshape(len(values), -1)
        mean, scale = (moment.reshape(values.shape[1:]) for moment in column_moments(flat))
        varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
        if not varies.any():
            raise EegxError("Every channel of the reference is flat or missing. Record it again.")
        if idle := np.array(self.attrs["channels"])[~varies.any(axis=1)].tolist():
            warn(f"The reference has no signal for {listing(idle)}, which will not vote.")
        person_weights = self._arrays["weights"]
        if weights is not None:
            person_weights, stood_in = voting.with_fallback(
                self._align_weights(weights) * varies, person_weights, self._models
            )
            if stood_in:
                warn(NO_WEIGHT)
        person = {"sfreq": samples.attrs["sfreq"], "has_weights": weights is not None}
        simulated = samples.attrs["simulated"] or (weights is not None and weights.attrs.get("simulated"))
        return ChannelMatrix(
            self.attrs | {"person": person, "simulated": bool(self.attrs["simulated"] or simulated)},
            self._arrays
            | {
                "person_mean": np.where(varies, mean, np.nan),
                "person_scale": scale,
                "person_weights": person_weights,
            },
        )

    def predict(self, features: Cube) -> pd.DataFrame:
        """Classify one window or many, each on its own.

        Parameters
        ----------
        features
            Computed as the reference's were. One window is an array over ``channel``.

        Returns
        -------
        pandas.DataFrame
            A row per window: its coordinates, ``predicted``, each class's share of the vote as
            ``p_<class>``, ``test_access`` and ``simulated``. With no channel to vote, ``predicted`` is empty.
        """
        person, arrays = self.attrs["person"], self._arrays
        if person is None:
            raise EegxError("The matrix needs the person's mean and SD. Call personalize(reference) first.")
        samples = _read_unlabelled(features)
        rates = person["sfreq"], samples.attrs["sfreq"]
        if all(rates) and not np.isclose(*rates):
            raise EegxError(
                f"The window is at {rates[1]:g} Hz, the reference at {rates[0]:g} Hz. Resample it."
            )
        values = (self._values(samples) - arrays["person_mean"]) / arrays["person_scale"]
        known = np.abs(values[~np.isnan(values)])
        if known.size and np.median(known) > _FAR:
            warn(
                f"The features lie more than {_FAR} SD from the reference's. Unless that is an artefact, "
                "check that unit, window length and preprocessing are the same."
            )
        models, weights = self._models, arrays["person_weights"]
        shares = voting.joint_shares(
            models, arrays["centres"], values, np.zeros(len(values), dtype=int), weights[np.newaxis]
        )
        voters = ((weights != 0) & voting.has_model(models)[..., np.newaxis]).any(axis=0)
        shares[~(~np.isnan(values) & voters).any(axis=(1, 2))] = np.nan
        classes = np.array(self.attrs["classes"])
        return samples.coords.filter(SAMPLE_DIMS).assign(
            predicted=np.where(np.isnan(shares[:, 0]), "", classes[shares.argmax(axis=1)]),
            **{f"p_{name}": share for name, share in zip(classes, shares.T, strict=True)},
            test_access="calibration" if person["has_weights"] else "unlabelled",
            simulated=self.attrs["simulated"] or samples.attrs["simulated"],
        )

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write an .npz file of plain arrays. `overwrite` replaces only another matrix."""
        storage.write_arrays(path, "matrix", {"attrs": self.attrs}, self._arrays, overwrite)


def train_matrix(
    features: Cube,
    *,
    weight: str | None = "corrected",
    target: str = "label",
    classes: Sequence[str] | None = None,
    seed: int = 0,
) -> ChannelMatrix:
    """Train the paper's networks on a whole cube, z-scored per session.

    Parameters
    ----------
    features
        A feature cube, one of its variables, or its path.
    weight
        As in `WCMF`, or None for no weights.
    target, classes
        The coordinate that holds the classes, and which of them to keep.
    seed
        Seeds the networks.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(duration=8, labels=["sad", "happy"], effect=8)
    >>> features = eegx.features.inverse_power(eegx.windows(cube.eeg, 2)).compute()
    >>> matrix = eegx.models.wcmf.train_matrix(features[:3]).personalize(features[3])
    >>> matrix.predict(features[3, 0, 0, 0]).predicted.item()
    'sad'
    """
    samples = read_samples(features, target, classes)
    model = WCMF(random_state=seed) if weight is None else WCMF("prior", weight=weight, random_state=seed)
    with name_file_in_errors(features):
        X = PersonalZScore("session").fit(samples.X).transform(samples.X, samples.coords, samples.columns)
        model.fit(X, samples.y, samples.coords, samples.columns)
    blank = np.zeros((len(model.features_) + 3, UNITS), dtype=np.float32)
    networks = np.array([[blank if network is None else network for network in row] for row in model.models_])
    # The model rescales the z-scores, whose pooled SD is below 1 where a channel was flat in some sessions.
    networks[:, :, :-3] /= np.nan_to_num(by_channel(model.scale_, model.positions_), nan=1)[..., np.newaxis]
    attrs = {
        "classes": model.classes_.tolist(),
        "channels": model.channels_.tolist(),
        "features": model.features_.tolist(),
        "variables": samples.columns["feature"].unique().tolist(),
        "weight": weight,
        "person": None,
        **{key: samples.attrs[key] for key in KEPT_FACTS},
    }
    return ChannelMatrix(attrs, {"networks": networks, "centres": model.centres_, "weights": model.weights_})


def _check_attrs(attrs: dict[str, Any]) -> None:
    for key, least in (("classes", 2), ("channels", 1), ("features", 1), ("variables", 1)):
        names = attrs[key]
        is_text = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if not is_text or not least <= len(set(names)) == len(names):
            raise ValueError(f"`{key}` is not a list of distinct names")
    person = attrs["person"] or {"sfreq": None, "has_weights": False}
    kinds = [
        (attrs["weight"], str | None),
        (attrs["simulated"], bool),
        (person["sfreq"], float | int | None),
        (person["has_weights"], bool),
    ]
    if not all(isinstance(value, kind) for value, kind in kinds):
        raise ValueError("its description is not a matrix's")


def load_matrix(path: storage.PathLike) -> ChannelMatrix:
    """Read the file that `ChannelMatrix.save` wrote."""
    with storage.open_arrays(path, "matrix") as (header, arrays):
        attrs = header["attrs"]
        _check_attrs(attrs)
        pairs, channels = math.comb(len(attrs["classes"]), 2), len(attrs["channels"])
        cells = channels, len(attrs["features"])
        shapes = {"networks": (pairs, channels, cells[1] + 3, UNITS), "centres": (pairs, channels)}
        expected: dict[str, tuple[int, ...]] = {**shapes, "weights": (pairs, *cells)}
        if attrs["person"] is not None:
            expected |= {"person_mean": cells, "person_scale": cells, "person_weights": (pairs, *cells)}
        # Compiled code reads the networks without checking its bounds.
        for name, shape in expected.items():
            if arrays[name].shape != shape or arrays[name].dtype.kind != "f":
                raise ValueError(f"`{name}` is not {shape} numbers")
        return ChannelMatrix(attrs, arrays)
