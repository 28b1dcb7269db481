"""One trial, channel above channel."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from eegx._samples.codes import as_text
from eegx._utils.arrays import median_of_defined, robust_sd
from eegx._utils.checks import positive_number
from eegx._utils.lists import select_labels
from eegx.cube.sources import Cube, name_file_in_errors, resolve_cube
from eegx.cube.timing import is_real, sampling_rate
from eegx.quality.axes import WIDTH, grid_height, label_ticks
from eegx.quality.trials import feature_title, list_trials, select_variable, trial_dims
from eegx.report.style import COLOURS, new_figure, short, styled

_SPACING_IN_SDS = 7


def _select_trial(array: xr.DataArray, wanted: dict[str, object]) -> tuple[xr.DataArray, str]:
    trials = list_trials(array)
    for name, value in wanted.items():
        if value is not None:
            labels = trials[name].map(as_text)
            trials = trials[labels.isin(select_labels(str(value), list(labels.unique()), name, "The cube"))]
    dims, first = trial_dims(array), trials.iloc[0]
    place = np.unravel_index(trials.index[0], [array.sizes[dim] for dim in dims])
    title = ", ".join(f"{name} {short(first[name])}" for name in wanted).replace("subject", "Subject", 1)
    return array.isel(dict(zip(dims, place, strict=True))), title + (
        f": {short(first['label'])}" if first["label"] else ""
    )


@styled
def plot_traces(
    cube: Cube,
    *,
    subject: str | int | None = None,
    session: str | int | None = None,
    trial: int | None = None,
    seconds: float = 10,
    feature: str | None = None,
) -> Figure:
    """The start of one trial. For features, it is the mean over bands, window by window.

    Parameters
    ----------
    cube
        A signal or feature cube, or its path. Only that trial is read.
    subject, session, trial
        Which trial; by default the first that is present.
    seconds
        How much of a signal to draw.
    feature
        The variable, as in `measure`.
    """
    data = resolve_cube(cube)
    with name_file_in_errors(cube):
        array = select_variable(data, feature)
        array, title = _select_trial(array, {"subject": subject, "session": session, "trial": trial})
    if "time" in array.dims:
        size = max(2, round(positive_number("seconds", seconds) * sampling_rate(array)))
        array = array.isel(time=slice(size))
        array, unit = array.isel(time=is_real(array).to_numpy()), "µV"
    else:
        array = array.compute().where(is_real(array))
        array = array.where(np.isfinite(array)).mean([array.dims[-1]], skipna=False, keep_attrs=True)
        unit = f"units of {feature_title(array.name)}"
    values = array.transpose("channel", ...).to_numpy().astype(float)
    values -= median_of_defined(values, axis=1)[:, np.newaxis]
    sd = robust_sd(values, axis=1)
    spacing = float(f"{_SPACING_IN_SDS * np.median(sd[sd > 0]):.1g}") if (sd > 0).any() else 1.0

    figure = new_figure(WIDTH, grid_height(len(values)) + 0.5, array.attrs)
    axes, times = figure.add_subplot(), array["time" if "time" in array.dims else "window"].to_numpy()
    offsets = np.arange(len(values))[:, np.newaxis]
    marker = "." if len(times) < 3 else ""
    axes.plot(times, (offsets - values / spacing).T, color=COLOURS[0], linewidth=0.6, marker=marker)
    label_ticks(axes.yaxis, array["channel"].to_numpy())
    axes.set(
        xlabel="Time, s", ylim=(len(values), -1), title=f"{title}. Channels are {spacing:g} {unit} apart."
    )
    axes.margins(x=0)
    return figure
