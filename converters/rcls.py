"""RCLS, whose layout is not public: a recipe is drafted from the user's files and the catalog."""

from functools import partial

import eegx_catalog

from . import publisher
from .recipes.drafting import draft

_FACTS = eegx_catalog.load("rcls")
_KNOWN = {key: _FACTS[key] for key in ("name", "line_freq", "license", "redistributable", "citation")}

converter = publisher.converter_of(_FACTS, draft=partial(draft, known=_KNOWN, hints=_FACTS["unconfirmed"]))
