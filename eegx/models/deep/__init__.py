"""Neural networks as scikit-learn classifiers. Only `_training` and `_architectures` import torch."""
