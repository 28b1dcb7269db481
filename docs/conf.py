"""Sphinx's settings for `make docs`. The API pages and the examples' plots are made while it builds."""

import contextlib
import inspect
import io
import re
import shutil
from pathlib import Path
from types import ModuleType
from typing import Any

import eegx
from eegx.cube import provenance, series

project, release = "eegx", eegx.__version__
copyright = "the eegx developers, under the MIT licence"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_click"]
exclude_patterns = ["_build"]
default_role = "literal"
smartquotes = False  # It would turn the -- of a flag into a dash.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = "eegx"
html_show_sourcelink = False
html_sidebars = {"**": ["contents"]}
html_theme_options = {"navbar_center": [], "footer_end": [], "show_toc_level": 2}
html_static_path = ["_static"]
html_css_files = ["wide.css"]
templates_path = ["_templates"]

_GENERATED = Path(__file__).with_name("_generated")
# Directives are added while building, since GitHub would show them as code.
_ENDINGS = {
    "commands": "```{eval-rst}\n.. click:: eegx.cli:main\n   :prog: eegx\n   :nested: full\n```",
    "reference": "```{toctree}\n:glob:\n:maxdepth: 1\n\n_generated/*\n```",
}


def _api_pages(module: ModuleType) -> dict[str, str]:
    """A page for this public module and for each below it."""
    name, members = module.__name__, {key: getattr(module, key) for key in sorted(module.__all__)}
    public = {key: member for key, member in members.items() if callable(member)}
    summary = inspect.cleandoc(module.__doc__ or "").split("\n\n")[0]
    parts = [f"{name}\n{'=' * len(name)}", summary, f".. currentmodule:: {name}"]
    parts.append(".. autosummary::\n   :nosignatures:\n\n" + "\n".join(f"   {key}" for key in public))
    for key, member in public.items():
        parts.append(f".. auto{'class' if inspect.isclass(member) else 'function'}:: {key}")
    pages = {name: "\n\n".join(parts) + "\n"}
    for member in members.values():
        if isinstance(member, ModuleType):
            pages |= _api_pages(member)
    return pages


def _write_api(app: Any) -> None:
    shutil.rmtree(_GENERATED, ignore_errors=True)
    _GENERATED.mkdir()
    pages = _api_pages(eegx)
    pages["eegx.cube"] = "eegx.cube\n=========\n\n" + "".join(
        f".. autofunction:: {function.__module__}.{function.__name__}\n\n"
        for function in (series.reduce_series, provenance.step)
    )
    for name, text in pages.items():
        (_GENERATED / f"{name}.rst").write_text(text, encoding="utf-8")


def _run_examples(app: Any, page: str, source: list[str]) -> None:
    """Run the examples page's code, and show below each block what it prints and what it draws."""
    names: dict[str, Any] = {}

    def with_pictures(block: re.Match[str]) -> str:
        with contextlib.chdir(_GENERATED), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        files = re.findall(r'savefig\("([\w-]+\.png)"', block[1])
        output = [f"```text\n{printed.getvalue()}```"] if printed.getvalue() else []
        pictures = [f"![The plot that this code draws](_generated/{file})" for file in files]
        return "\n\n".join([block[0], *output, *pictures])

    if page == "examples":
        source[0] = re.sub(r"^```python\n(.*?)^```", with_pictures, source[0], flags=re.MULTILINE | re.DOTALL)


def _add_directives(app: Any, page: str, source: list[str]) -> None:
    """End a page with its directive. Each list of pages on the front page becomes a group in the sidebar."""
    if page in _ENDINGS:
        source[0] += f"\n{_ENDINGS[page]}\n"
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            links = re.findall(r"^- \[(.+?)\]\(([\w-]+)\.md\)", section, flags=re.MULTILINE)
            entries = "".join(f"{title} <{name}>\n" for title, name in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}```\n"


def _skip_foreign(app: Any, kind: str, name: str, member: Any, *rest: Any) -> bool | None:
    """Leave out the methods that scikit-learn adds, whose docstrings link into its own manual.

    An estimator's main methods are shown even without a docstring, since they name the context it takes.
    """
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    if not module.startswith("eegx"):
        return True
    return False if name in ("fit", "transform", "predict", "predict_proba") else None


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_api, priority=100)
    app.connect("autodoc-skip-member", _skip_foreign)
    app.connect("source-read", _run_examples)
    app.connect("source-read", _add_directives)
