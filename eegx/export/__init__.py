"""Exporting a cube to MNE, pandas and PyTorch. None of them hands over padding."""

from eegx.export.epochs import to_epochs, to_raw
from eegx.export.tables import SampleDataset, to_dataframe

__all__ = ["SampleDataset", "to_dataframe", "to_epochs", "to_raw"]
