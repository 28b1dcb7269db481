from .registry import named as named
from .scaling import PersonalZScore as PersonalZScore
from .scaling import Standardize as Standardize
from .selection import TTestSelector as TTestSelector
from .tangent import PersonalTangentSpace as PersonalTangentSpace
