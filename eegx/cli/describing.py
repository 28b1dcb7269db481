from eegx.cube.describing import SIMULATED_NOTICE as SIMULATED_NOTICE
from eegx.cube.describing import describe as describe
