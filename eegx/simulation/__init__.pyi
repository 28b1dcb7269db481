from .cube import simulate as simulate
from .layout import write_layout as write_layout
from .signals import SignalModel as SignalModel
