"""The studies are built of what any user can import."""

import ast
import importlib
import re

from support import PROJECT


def is_public(module, name):
    """A package lists its public names. Those of a plain module are in its row of the API reference."""
    if name in getattr(importlib.import_module(module), "__all__", ()):
        return True
    reference = (PROJECT / "docs" / "reference.md").read_text(encoding="utf-8")
    return bool(re.search(rf"^\| `{re.escape(module)}` \|.*`{name}`", reference, flags=re.MULTILINE))


def test_a_study_imports_only_public_names_and_what_studies_share():
    imported = {
        (node.module, alias.name)
        for file in (PROJECT / "eegx" / "studies").glob("*/*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and re.match(r"eegx(?!\.studies)", node.module)
        for alias in node.names
    }
    assert ("eegx.evaluation", "KFold") in imported and not is_public("eegx.cube.provenance", "seal")
    assert [pair for pair in imported if not is_public(*pair)] == []
