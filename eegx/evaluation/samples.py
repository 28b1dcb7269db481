"""The public table of samples. It is defined a layer below, where the models can reach it too."""

from eegx._samples.rows import Samples, to_samples

__all__ = ["Samples", "to_samples"]
