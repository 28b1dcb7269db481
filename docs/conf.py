"""Sphinx's settings for `make docs`. The API pages and the examples' plots are made while it builds."""

import contextlib
import inspect
import re
import shutil
from pathlib import Path
from types import ModuleType
from typing import Any

import eegx

project, release = "eegx", eegx.__version__
copyright = "the eegx developers, under the MIT licence"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_click"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = "eegx"
html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 6}

_GENERATED = Path(__file__).with_name("_generated")


def _api_pages(module: ModuleType) -> dict[str, str]:
    """A page for this public module and for each below it."""
    name, members = module.__name__, {key: getattr(module, key) for key in sorted(module.__all__)}
    public = {key: member for key, member in members.items() if callable(member)}
    summary = inspect.cleandoc(module.__doc__ or "").split("\n\n")[0]
    parts = [f"{name}\n{'=' * len(name)}", summary, f".. currentmodule:: {name}"]
    parts.append(".. autosummary::\n   :nosignatures:\n\n" + "\n".join(f"   {key}" for key in public))
    for key, member in public.items():
        parts.append(
            f".. autoclass:: {key}\n   :members:" if inspect.isclass(member) else f".. autofunction:: {key}"
        )
    pages = {name: "\n\n".join(parts) + "\n"}
    for member in members.values():
        if isinstance(member, ModuleType):
            pages |= _api_pages(member)
    return pages


def _write_api(app: Any) -> None:
    shutil.rmtree(_GENERATED, ignore_errors=True)
    _GENERATED.mkdir()
    for name, text in _api_pages(eegx).items():
        (_GENERATED / f"{name}.rst").write_text(text, encoding="utf-8")


def _run_examples(app: Any, page: str, source: list[str]) -> None:
    """Run the examples page's code, and show each picture that a block saves below that block."""
    names: dict[str, Any] = {}

    def with_pictures(block: re.Match[str]) -> str:
        with contextlib.chdir(_GENERATED):
            exec(block[1], names)
        files = re.findall(r'savefig\("([\w-]+\.png)"', block[1])
        return block[0] + "".join(
            f"\n\n![The plot that this code draws](_generated/{file})" for file in files
        )

    if page == "examples":
        source[0] = re.sub(r"^```python\n(.*?)^```", with_pictures, source[0], flags=re.MULTILINE | re.DOTALL)


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_api, priority=100)
    app.connect("source-read", _run_examples)
