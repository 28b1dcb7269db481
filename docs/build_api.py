"""Write docs/api.md from the docstrings of the public names: python docs/build_api.py"""

import inspect
import re
import textwrap
from pathlib import Path
from types import ModuleType

import eegx

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

These names are the public interface, and keep working in every later release. Anything else may change.
`python docs/build_api.py` writes this page from the docstrings."""


def public_names(module: ModuleType = eegx) -> dict[str, object]:
    """Every public function and class, by its full name."""
    members = {f"{module.__name__}.{name}": getattr(module, name) for name in sorted(module.__all__)}
    names = {name: member for name, member in members.items() if callable(member)}
    for member in members.values():
        if isinstance(member, ModuleType):
            names |= public_names(member)
    return names


def _signature(name: str, member: object) -> str:
    assert callable(member)
    try:
        signature = inspect.signature(member)
    except ValueError:
        return name
    parameters = [part.replace(annotation=part.empty) for part in signature.parameters.values()]
    text = str(signature.replace(parameters=parameters, return_annotation=signature.empty))
    return textwrap.fill(name + re.sub(r"<[^<>]*>", "…", text), 100, subsequent_indent="    ")


def _section(title: str, body: str) -> str:
    if title == "Examples":
        return f"```pycon\n{body}\n```"
    if title not in ("Parameters", "Returns", "Attributes", "Raises"):
        return f"**{title}**\n\n{body}"
    entries = re.findall(r"^(\S.*)\n?((?: .*\n?|\n)*)", body, flags=re.MULTILINE)
    items = [f"- `{term}`: {' '.join(text.split())}".removesuffix(": ") for term, text in entries]
    return "\n".join([f"**{title}**", "", *items])


def _entry(name: str, member: object) -> str:
    summary, *rest = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", (inspect.getdoc(member) or "").replace("``", "`"), flags=re.MULTILINE
    )
    sections = [_section(title, body.strip()) for title, body in zip(rest[::2], rest[1::2], strict=True)]
    return "\n\n".join(
        [f"### {name}", f"```text\n{_signature(name, member)}\n```", summary.strip(), *sections]
    )


def render() -> str:
    modules: dict[str, list[str]] = {}
    for name, member in public_names().items():
        modules.setdefault(name.rpartition(".")[0], []).append(_entry(name, member))
    contents = " · ".join(f"[{module}](#{module.replace('.', '')})" for module in modules)
    parts = [part for module, entries in modules.items() for part in (f"## {module}", *entries)]
    return "\n\n".join([INTRODUCTION, contents, *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
