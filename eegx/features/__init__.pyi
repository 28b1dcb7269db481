from .entropy import sample_entropy as sample_entropy
from .spatial import covariance as covariance
from .spectral import differential_entropy as differential_entropy
