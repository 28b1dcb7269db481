from .components import decompose as decompose
from .components import denoise as denoise
from .components import reconstruct as reconstruct
from .spectrum import singular_entropy as singular_entropy
from .spectrum import singular_spectrum as singular_spectrum
from .spectrum import w_correlation as w_correlation
