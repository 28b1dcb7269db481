from .cube import simulate as simulate
from .layout import write_layout as write_layout
