"""The public splits. They are defined a layer below, where the models can reach them too."""

from eegx._samples.folds import inner_folds
from eegx._samples.splits import Fixed, KFold, LearningCurve, LeaveOut, RandomDraws

__all__ = ["Fixed", "KFold", "LearningCurve", "LeaveOut", "RandomDraws", "inner_folds"]
