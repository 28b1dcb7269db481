"""Values over channels, drawn on the head."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from eegx.cube.channels import positions
from eegx.errors import EegxError, listing
from eegx.report.style import GREY, new_figure, short, styled

_RING = ("Fpz", "T7", "Oz", "T8")
_RING_RADIUS = 0.85
# Colour reaches this far from an electrode, so that a sparse cap does not paint the whole head.
_REACH = 0.42
_MAX_ACROSS = 6


def flat_positions(names: Iterable[str]) -> dict[str, np.ndarray]:
    """The head from above, nose up, with radius 1. Distance from the centre follows the angle from Cz."""
    ring = positions([*_RING, "Cz"])
    centre = np.mean([ring[name] for name in _RING], axis=0)
    axes = np.array([ring["T8"] - ring["T7"], ring["Fpz"] - ring["Oz"], 2 * (ring["Cz"] - centre)]).T / 2
    flat = {}
    for name, place in positions(names).items():
        right, front, up = np.linalg.solve(axes, place - centre)
        radius = _RING_RADIUS * np.arctan2(np.hypot(right, front), up) / (np.pi / 2)
        angle = np.arctan2(front, right)
        flat[name] = radius * np.array([np.cos(angle), np.sin(angle)])
    return flat


def _draw(axes: Axes, points: np.ndarray, values: np.ndarray, scale: ScalarMappable) -> None:
    edge = max(1.0, np.hypot(*points.T).max() + 0.03)
    known = np.isfinite(values)
    colours: dict[str, Any] = {"cmap": scale.get_cmap(), "norm": scale.norm}
    if known.sum() >= 4:
        grid = np.stack(np.meshgrid(*[np.linspace(-edge, edge, 90)] * 2), axis=-1)
        surface = RBFInterpolator(points[known], values[known], kernel="linear", smoothing=1e-9)
        image = surface(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        distance = np.linalg.norm(grid[:, :, np.newaxis] - points[known], axis=-1).min(axis=-1)
        alpha = np.clip((_REACH - distance) / 0.08, 0, 1)
        drawn = axes.imshow(image, extent=(-edge, edge, -edge, edge), origin="lower", alpha=alpha, **colours)
        drawn.set_clip_path(Circle((0, 0), edge, transform=axes.transData))
        axes.plot(*points[known].T, ".", color="black", markersize=1.5)
    else:
        axes.scatter(points[known, 0], points[known, 1], 90, values[known], edgecolors="black", **colours)
    axes.plot(*points[~known].T, "x", color=GREY, markersize=3)
    axes.add_patch(Circle((0, 0), 1, fill=False, color=GREY))
    axes.plot([-0.13, 0, 0.13], [0.99, 1.13, 0.99], color=GREY, linewidth=1)
    limit = max(edge, 1.13) + 0.03
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal", xticks=[], yticks=[], frame_on=False)


@styled
def plot_scalp(values: xr.DataArray, label: str = "") -> Figure:
    """Scalp maps on one colour scale, seen from above with the nose up.

    Parameters
    ----------
    values
        An array over ``channel`` and up to two more dimensions, which become rows and columns. If its
        attribute ``simulated`` is true, the figure says so. NaN is drawn as a cross, and channels with
        no standard position are listed below the maps.
    label
        What the colours measure.
    """
    if not isinstance(values, xr.DataArray) or "channel" not in values.indexes or values.ndim > 3:
        raise EegxError("A scalp map takes a DataArray over `channel` and at most two more dimensions.")
    channels = [str(name) for name in values["channel"].to_numpy()]
    places = flat_positions(channels)
    if not places:
        raise EegxError(f"None of {listing(channels)} has a known position. Use 10-05 names, such as Cz.")
    others = [dim for dim in values.dims if dim != "channel"]
    data = values.transpose(*others, "channel").to_numpy().astype(float)[..., np.isin(channels, list(places))]
    titles = [short(name, 18) for name in values[others[-1]].to_numpy()] if others else [""]
    sides = [short(name, 16) for name in values[others[0]].to_numpy()] if len(others) == 2 else [""]
    data = data.reshape(len(sides), len(titles), -1)

    finite = data[np.isfinite(data)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    if low < 0 < high:
        scale = ScalarMappable(Normalize(-max(-low, high), max(-low, high)), "RdBu_r")
    else:
        scale = ScalarMappable(Normalize(low, high if high > low else low + 1), "viridis")
    lines = -(-len(titles) // _MAX_ACROSS)
    across = -(-len(titles) // lines)
    figure = new_figure(max(3.6, 1.4 * across + 1.2), max(2.2, 1.55 * lines * len(sides) + 0.3), values.attrs)
    points = np.array([places[name] for name in channels if name in places])
    for row, column in np.ndindex(data.shape[:2]):
        axes = figure.add_subplot(lines * len(sides), across, row * lines * across + column + 1)
        _draw(axes, points, data[row, column], scale)
        axes.set_title(titles[column] if row == 0 or lines > 1 else "", size=9)
        axes.set_ylabel(sides[row] if column % across == 0 else "")
    figure.colorbar(
        scale, ax=figure.axes, label=label, shrink=min(0.85, 2.6 / figure.get_figheight()), aspect=14
    )
    if unplaced := [name for name in channels if name not in places]:
        figure.supxlabel(f"No known position: {listing(map(short, unplaced), 6)}", size=8, color=GREY)
    return figure
