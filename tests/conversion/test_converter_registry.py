import tomllib

from eegx.conversion import registry
from support import PROJECT


def test_built_in_converters_are_found_without_install_metadata(monkeypatch):
    monkeypatch.setattr(registry, "entry_points", lambda group: [])
    found = registry._entry_points.__wrapped__()
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    declared = project["project"]["entry-points"]["eegx.converters"]
    assert {name: entry.value for name, entry in found.items()} == declared
    assert found["faced"].load().title
