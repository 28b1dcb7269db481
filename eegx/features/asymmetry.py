"""Differences and ratios between mirrored channels."""

from collections.abc import Callable, Iterable, Sequence

import xarray as xr

from eegx._utils.checks import check_known
from eegx.cube import provenance
from eegx.cube.scalp import caudal_pairs, lateral_pairs
from eegx.cube.schema import natural_key, strings
from eegx.errors import EegxError, listing
from eegx.features.spectral import differential_entropy
from eegx.preprocess.mixing import channel_names

Pairs = Sequence[tuple[str, str]]


def _compare(
    values: xr.DataArray,
    pairs: Pairs | None,
    name: str,
    dim: str,
    find_pairs: Callable[[Iterable[str]], Pairs],
) -> xr.DataArray:
    if not isinstance(values, xr.DataArray) or "time" in values.dims:
        values = differential_entropy(values)
    channels = channel_names(values)
    pairs = list(find_pairs(sorted(channels, key=natural_key)) if pairs is None else pairs)
    if not pairs:
        raise EegxError(
            f"{name.upper()} finds no mirrored pair among the channels {listing(channels)}. "
            "Keep both sides of the scalp, or name the pairs."
        )
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise EegxError(f"{pair!r} is not a pair of channels. Give pairs such as [('F3', 'F4')].")
        check_known("channel", channels, *pair)
    first, second = (
        values.variable.isel(channel=[channels.index(pair[side]) for pair in pairs]) for side in (0, 1)
    )
    result = first / second.where(second != 0) if name == "rasm" else first - second
    array = xr.DataArray(
        result.data,
        dims=[dim if old == "channel" else old for old in result.dims],
        coords=values.coords.to_dataset().drop_dims("channel").coords,
        name=name,
        attrs=provenance.inherit(values, provenance.step(name, pairs=[list(pair) for pair in pairs])),
    ).assign_coords({dim: strings("-".join(pair) for pair in pairs)})
    return provenance.seal(array)


def dasm(values: xr.DataArray, *, pairs: Pairs | None = None) -> xr.DataArray:
    """Differential asymmetry: each left channel's value less that of its mirror image on the right.

    Parameters
    ----------
    values
        Differential entropy, or any other feature per channel. Of a signal, the default differential
        entropy is taken first.
    pairs
        (left, right) names. The default is every mirrored pair: 27 on the 62-channel cap.

    Returns
    -------
    xarray.DataArray
        ``dasm``, with ``pair`` in place of ``channel``.

    Examples
    --------
    >>> import eegx
    >>> eegx.features.dasm(eegx.simulate(channels=["F3", "Cz", "F4"]).eeg).pair.values.tolist()
    ['F3-F4']
    """
    return _compare(values, pairs, "dasm", "pair", lateral_pairs)


def rasm(values: xr.DataArray, *, pairs: Pairs | None = None) -> xr.DataArray:
    """Rational asymmetry: each left channel's value over that of its mirror image on the right.

    Parameters
    ----------
    values, pairs
        As for `dasm`.

    Returns
    -------
    xarray.DataArray
        ``rasm``, with ``pair`` in place of ``channel``. It is NaN where the right value is 0.
    """
    return _compare(values, pairs, "rasm", "pair", lateral_pairs)


def dcau(values: xr.DataArray, *, pairs: Pairs | None = None) -> xr.DataArray:
    """Differential caudality: each frontal channel's value less that of its mirror image at the back.

    Parameters
    ----------
    values
        As for `dasm`.
    pairs
        (front, back) names. The default is every mirrored pair: 23 on the 62-channel cap.

    Returns
    -------
    xarray.DataArray
        ``dcau``, with ``caudal_pair`` in place of ``channel``.
    """
    return _compare(values, pairs, "dcau", "caudal_pair", caudal_pairs)
