import pytest

from eegx import EegxError
from eegx._utils.files import atomic_file, atomic_folder, is_vacant, lock_folder, write_text
from eegx._utils.outputs import check_output, read_earlier_run, write_results
from eegx._utils.paths import local_path
from support import snapshot


@pytest.mark.parametrize("name", ["old", "x" * 250])
def test_an_interrupted_write_leaves_the_old_content_and_no_litter(tmp_path, name):
    write_text(tmp_path / name / name, "old")
    before = snapshot(tmp_path)
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / name / name) as draft:
        draft.write_text("new")
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / name) as draft:
        (draft / "new").touch()
        raise KeyboardInterrupt
    assert snapshot(tmp_path) == before
    with atomic_folder(tmp_path / name) as draft:
        (draft / "new").touch()
    assert [path.name for path in tmp_path.rglob("*")] == [name, "new"]


def test_a_folder_with_only_desktop_clutter_is_vacant(tmp_path):
    (tmp_path / ".DS_Store").touch()
    assert is_vacant(tmp_path)
    (tmp_path / "Thumbs.db").mkdir()
    assert not is_vacant(tmp_path) and not is_vacant(tmp_path / "new" / "..")


def test_a_locked_folder_refuses_a_second_run_until_it_is_free(tmp_path):
    with lock_folder(tmp_path, "busy"), pytest.raises(EegxError, match="busy"), lock_folder(tmp_path, "busy"):
        pass
    with lock_folder(tmp_path, "busy"):
        pass


@pytest.mark.parametrize(
    ("path", "is_ours", "overwrite", "cause"),
    [
        ("file", True, False, "--overwrite"),
        ("file", False, True, "is not a model"),
        ("new/../file", False, True, "is not a model"),
        ("file/below", True, True, "is a file"),
    ],
)
def test_an_occupied_output_is_refused(tmp_path, path, is_ours, overwrite, cause):
    (tmp_path / "file").touch()
    with pytest.raises(FileExistsError, match=cause):
        check_output(tmp_path / path, "a model", lambda path: is_ours, overwrite=overwrite)
    check_output(tmp_path / "file", "a model", lambda path: True, overwrite=True)


def test_a_folder_of_results_is_known_by_its_key(tmp_path):
    assert read_earlier_run(tmp_path, "ours", "results") is None
    write_results(tmp_path, {"ours": 1, "score": float("nan")}, {"table.tsv": "a"})
    assert read_earlier_run(tmp_path, "ours", "results") == {"ours": 1, "score": None}
    for text in ('{"theirs": 1}', '["ours"]', "[" * 10_000):
        (tmp_path / "results.json").write_text(text)
        with pytest.raises(EegxError, match="left as it is"):
            read_earlier_run(tmp_path, "ours", "results")


def test_a_local_path_is_taken_literally_except_for_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert local_path("~/a") == tmp_path / "a"
    assert [local_path(name).name for name in ("a::b", "*")] == ["a::b", "*"]
    for wrong in (None, 3, "", "a\0", "s3://bucket/a", "https:/host/a"):
        with pytest.raises(EegxError, match="`out`"):
            local_path(wrong, "out")
