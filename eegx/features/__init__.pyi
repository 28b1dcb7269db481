from .entropy import sample_entropy as sample_entropy
from .spectral import differential_entropy as differential_entropy
