import numpy as np
import pytest
import xarray as xr

import eegx
from eegx.cube.describing import info


def de(cube, length=2):
    return eegx.features.differential_entropy(eegx.windows(cube.eeg, length)).to_dataset()


def test_names_stay_whole_through_saving_joining_and_saving(cube, tmp_path):
    for name in ("SEED", "SEED-IV"):
        eegx.save(cube.assign_attrs(dataset=name), tmp_path / f"{name}.zarr")
    both = eegx.combine([eegx.open(tmp_path / f"{name}.zarr") for name in ("SEED", "SEED-IV")])
    eegx.save(both, tmp_path / "both.zarr")
    opened = eegx.open(tmp_path / "both.zarr")
    assert opened.dataset.values.tolist() == ["SEED", "SEED-IV"]
    assert opened.attrs["simulated"]
    xr.testing.assert_equal(opened.sel(dataset="SEED-IV", drop=True), cube)
    assert eegx.verify(tmp_path / "both.zarr") == []


@pytest.mark.parametrize("lazy", [False, True])
def test_an_appended_subject_is_realigned_by_channel_name(cube, store, lazy):
    earlier = eegx.open(store) if lazy else cube
    longer = eegx.simulate(subjects=1, trials=4, duration=11, channels=["O1", "Pz", "Cz", "Fz"], seed=5)
    newcomer = longer.assign_coords(subject=["10"])
    joined = eegx.combine([newcomer if lazy else newcomer.compute(), earlier], dim="subject")
    assert joined.subject.values.tolist() == ["1", "2", "10"]
    np.testing.assert_array_equal(joined.eeg.sel(subject="10", channel="O1"), newcomer.eeg[0, :, :, 0])
    xr.testing.assert_equal(joined.sel({dim: cube[dim] for dim in cube.dims}), cube)
    gap = joined.sel(subject="1", session="1", trial=4)
    assert (gap.n_samples.item(), gap.label.item()) == (0, "") and gap.eeg.isnull().all()


def test_padding_added_after_a_crop_is_not_taken_for_signal(cube):
    joined = eegx.combine({"cropped": cube.sel(time=slice(0, 2.5)), "whole": cube})
    features = de(joined)
    assert features.valid.sum(["subject", "session", "trial", "window"]).values.tolist() == [5, 12]
    assert (features.de.notnull().all(["channel", "band"]) == features.valid).all()


def test_features_of_different_caps_and_rates_combine_with_a_statement(cube):
    other = eegx.simulate(subjects=3, trials=2, channels=["Pz", "T7", "Fz"], sfreq=128).drop_vars("sex")
    with pytest.warns(eegx.EegxWarning) as said:
        both = eegx.combine({"a": de(cube), "b": de(other)})
    assert [str(warning.message).split(": ")[1] for warning in said] == ["channel Cz, O1.", "channel T7."]
    np.testing.assert_array_equal(
        both.de.sel(dataset="b", trial=[1, 2]), de(other).de.sel(channel=["Fz", "Pz"])
    )
    assert both.valid.dtype == bool and both.valid.sum() == de(cube).valid.sum() + de(other).valid.sum()
    assert both.sex.values.tolist() == [["F", "M", ""], ["", "", ""]]
    summary = info(both)
    assert summary["absent_trials"] == [{"dataset": "a", "subject": "2", "session": "1", "trial": 1}]
    assert summary["trial_seconds"] == {"min": 3, "max": 20, "total": 27 + 120}


def test_a_restriction_on_one_cube_holds_for_the_whole(cube):
    assert eegx.combine({"a": cube, "b": cube}).attrs["redistributable"]
    assert not eegx.combine({"a": cube, "b": cube.assign_attrs(redistributable=False)}).attrs[
        "redistributable"
    ]


def test_different_processing_is_pointed_out(cube):
    overlapping = eegx.features.differential_entropy(eegx.windows(cube.eeg, 3, step=2)).to_dataset()
    with pytest.warns(eegx.EegxWarning, match="differ in windows"):
        eegx.combine({"a": de(cube), "b": overlapping})


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
@pytest.mark.parametrize(
    ("join", "cause"),
    [
        (lambda cube: eegx.combine([cube, cube]), "does not tell them apart"),
        (lambda cube: eegx.combine([cube, cube], dim="subject"), "More than one cube has subject 1, 2"),
        (lambda cube: eegx.combine({"a": cube, "b": eegx.simulate(sfreq=128)}), "Resample"),
        (lambda cube: eegx.combine({"a": de(cube), "b": de(cube, 1)}), "`window` axes"),
        (lambda cube: eegx.combine({"a": cube, "b": de(cube)}), "share no variable"),
        (lambda cube: eegx.combine({"a": cube.isel(channel=[0]), "b": cube.isel(channel=[1])}), "no channel"),
    ],
)
def test_cubes_that_do_not_fit_are_refused(cube, join, cause):
    with pytest.raises(eegx.EegxError, match=cause):
        join(cube)
