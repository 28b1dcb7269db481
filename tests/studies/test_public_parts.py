"""The studies are built of what any user can import."""

import ast
import importlib

from support import PROJECT

# Parts of one paper's method that nobody else needs, the papers' citations, and the wording of messages.
PRIVATE = {
    "eegx._samples.folds": {"calibration_parts"},
    "eegx._utils.lists": {"split_list"},
    "eegx.analysis.measures": {"difference_ratio"},
    "eegx.cube": {"provenance"},
    "eegx.cube.timing": {"sampling_rate"},
    "eegx.errors": {"listing", "unknown_name"},
    "eegx.models.ems_pairs": {"FOLDS", "pair_features", "trial_summaries"},
    "eegx.models.published": {"LU_2025", "ZHANG_2024", "ZHU_2015"},
    "eegx.models.wcmf.clustering": {"cluster_counts"},
    "eegx.models.wcmf.paper": {"REFERENCE"},
}


def test_a_study_imports_only_public_names_and_what_studies_share():
    private = {}
    for file in (PROJECT / "eegx" / "studies").glob("*/*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            module = getattr(node, "module", None) or ""
            if module.startswith("eegx") and not module.startswith("eegx.studies"):
                public = getattr(importlib.import_module(module), "__all__", ())
                if names := {alias.name for alias in node.names} - set(public):
                    private.setdefault(module, set()).update(names)
    assert private == PRIVATE
