"""braindecode's networks, sized for an input. Their size follows from the input and the classes alone."""

from typing import Any

from braindecode import models

from eegx.cube.montage import make_info, unplaced_channels
from eegx.errors import EegxError, listing
from eegx.models.deep.inputs import Layout

# The rate for which ShallowConvNet's lengths were published.
_SHALLOW_SFREQ = 250
# EEGNet pools over this many samples.
_MIN_SAMPLES = 32
_MIN_SECONDS = 0.5
_MIN_SFREQ = 16


def _signal_options(name: str, layout: Layout) -> dict[str, Any]:
    sfreq, n_times = layout.sfreq, layout.positions.shape[1]
    if sfreq is None:
        raise EegxError(f"{name} needs a signal with a `time` coordinate. Give the cube of `eegx convert`.")
    if sfreq < _MIN_SFREQ or n_times < max(_MIN_SAMPLES, _MIN_SECONDS * sfreq):
        raise EegxError(
            f"{name} needs windows of at least {_MIN_SECONDS} s and {_MIN_SAMPLES} samples, at {_MIN_SFREQ} "
            f"Hz or more. These have {n_times} samples at {sfreq:g} Hz. Give a longer window."
        )
    if name == "eegnet":
        return {"kernel_length": round(sfreq / 2), "final_layer_with_constraint": True}
    if name == "tsception":
        return {"sfreq": sfreq}
    lengths = {"filter_time_length": 25, "pool_time_length": 75, "pool_time_stride": 15}
    return {key: max(1, round(length * sfreq / _SHALLOW_SFREQ)) for key, length in lengths.items()}


def _graph_options(layout: Layout) -> dict[str, Any]:
    channels = layout.channels or []
    if unplaced := unplaced_channels(channels):
        raise EegxError(
            f"dgcnn needs the position of every electrode, and knows none for {listing(unplaced)}. Give "
            "them their 10-05 names, or leave them out with `eegx features --drop-channels`."
        )
    if len(channels) < 2:
        raise EegxError("dgcnn needs a graph of two or more named channels. Use another model, such as lda.")
    return {"chs_info": make_info(channels, 1.0)["chs"]}


def build_network(name: str, layout: Layout, n_classes: int) -> Any:
    if layout.positions.ndim != 2:
        raise EegxError(
            f"{name} reads samples of (channel, {'band' if name == 'dgcnn' else 'time'}), and these have the "
            f"shape {layout.positions.shape}. Keep these two dimensions, and no other."
        )
    network = {
        "eegnet": models.EEGNet,
        "shallow-convnet": models.ShallowFBCSPNet,
        "tsception": models.TSception,
        "dgcnn": models.DGCNN,
    }[name]
    options = _graph_options(layout) if name == "dgcnn" else _signal_options(name, layout)
    n_chans, n_times = layout.positions.shape
    return network(n_chans=n_chans, n_times=n_times, n_outputs=n_classes, **options)
