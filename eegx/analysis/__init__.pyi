from .measures import aggregation as aggregation
from .outputs import analyze as analyze
from .views import embed as embed
from .views import energy_patterns as energy_patterns
