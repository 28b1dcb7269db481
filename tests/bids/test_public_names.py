"""The bundled converters are written with the names that anyone's converter may use."""

import ast
from importlib import import_module

from support import PROJECT

PUBLIC = {"eegx", "eegx.bids", "eegx.bids.helpers", "eegx.simulation"}


def private_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules = {alias.name for alias in node.names if alias.name.startswith("eegx.")}
            yield from modules - PUBLIC
        elif isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("eegx."):
            public = import_module(node.module).__all__ if node.module in PUBLIC else ()
            yield from (f"{node.module}.{alias.name}" for alias in node.names if alias.name not in public)


def test_converters_import_only_public_names():
    files = list((PROJECT / "converters").rglob("*.py"))
    private = {f"{file.name}: {name}" for file in files for name in private_imports(file.read_text("utf-8"))}
    assert files and private == set()


def test_a_private_name_is_seen():
    source = "from eegx.bids import Plan, events\nimport eegx._tables"
    assert set(private_imports(source)) == {"eegx.bids.events", "eegx._tables"}
