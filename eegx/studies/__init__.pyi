from ._running import available as available
from ._running import reproduce as reproduce
