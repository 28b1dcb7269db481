from .sources import Channel as Channel
from .sources import Converter as Converter
from .sources import DatasetInfo as DatasetInfo
from .sources import Plan as Plan
from .sources import Recording as Recording
from .sources import Request as Request
from .sources import Session as Session
from .sources import Trial as Trial
