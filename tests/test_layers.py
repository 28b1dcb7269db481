"""A package imports only from the layers below its own, also inside functions."""

import ast

import pytest

from support import PROJECT

LAYERS = [
    ["_version"],
    ["errors"],
    ["_utils"],
    ["cube"],
    ["_tables"],
    ["bids", "preprocess", "ssa", "_samples"],
    ["conversion", "features", "export"],
    ["models", "simulation"],
    ["evaluation"],
    ["report"],
    ["analysis", "quality"],
    ["studies"],
    ["cli", "eegx_converters", "__main__"],
]
RANK = {package: rank for rank, packages in enumerate(LAYERS) for package in packages}
RANK["__main__"] += 1
RANK["eegx_catalog"] = 0
# `eegx.open` and its like belong to the package that defines them.
HOME = {
    alias.name: node.module.partition(".")[0]
    for node in ast.parse((PROJECT / "eegx" / "__init__.pyi").read_text()).body
    if node.module
    for alias in node.names
}


def package_of(dotted):
    top, _, rest = dotted.partition(".")
    name = rest.partition(".")[0]
    return HOME.get(name, name) if top == "eegx" else top


def used_packages(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "eegx":
            names = [f"eegx.{node.attr}"]
        else:
            names = []
        yield from (package_of(name) for name in names if name.startswith("eegx") and name != "eegx")


def files_of(package):
    folder = PROJECT / {"eegx_converters": "converters", "eegx_catalog": "catalog"}.get(
        package, f"eegx/{package}"
    )
    return sorted(folder.rglob("*.py")) if folder.is_dir() else list(folder.parent.glob(f"{package}.py"))


def test_every_package_has_a_layer():
    present = {
        path.stem for path in (PROJECT / "eegx").iterdir() if path.suffix == ".py" or any(path.glob("*.py"))
    }
    assert present - {"__init__"} <= set(RANK)


@pytest.mark.parametrize("package", RANK)
def test_imports_lead_downwards(package):
    upward = {
        f"{file.relative_to(PROJECT)} uses {used}"
        for file in files_of(package)
        for used in used_packages(file.read_text(encoding="utf-8"))
        if used != package and RANK[used] >= RANK[package]
    }
    assert upward == set()


def test_imports_inside_functions_and_top_level_names_are_seen():
    source = "def f():\n    from eegx.report import page\n    import eegx\n    return eegx.evaluate"
    assert set(used_packages(source)) == {"report", "evaluation"}
