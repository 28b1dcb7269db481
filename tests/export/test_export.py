import numpy as np
import pytest

import eegx
from eegx import export


@pytest.fixture(params=["lazy", "in memory"])
def cube(request):
    cube = eegx.simulate(
        subjects=2, trials=3, duration=[[[4, 7, 5]], [[0, 6, 3]]], channels=["Fz", "CB1", "X9"]
    )
    return cube if request.param == "lazy" else cube.compute()


def source_of(array, row):
    return array.sel(
        {dim: row[dim] for dim in ("subject", "session", "trial", "window") if dim in array.dims}
    )


def test_windows_become_epochs_in_volts_with_their_coordinates(cube):
    windows = eegx.windows(cube.eeg, length=2).transpose("time", "trial", ...)
    epochs = export.to_epochs(windows)
    assert (len(epochs), len(epochs["neutral"]), epochs.info["sfreq"]) == (11, 6, 200)
    for data, row in zip(epochs.get_data(), epochs.metadata.to_dict("records"), strict=True):
        np.testing.assert_allclose(data * 1e6, source_of(windows, row).T, rtol=1e-12)
    assert epochs.metadata["simulated"].all() and "SIMULATED" in epochs.info["description"]
    assert [np.isfinite(channel["loc"][0]) for channel in epochs.info["chs"]] == [True, True, False]


def test_trials_become_epochs_only_at_one_length(cube):
    with pytest.raises(eegx.EegxError, match="600 to 1400 samples"):
        export.to_epochs(cube)
    epochs = export.to_epochs(cube.sel(time=slice(1, 2.5)))
    assert (len(epochs), epochs.tmin) == (5, 1)
    assert np.isfinite(epochs.get_data()).all()


def test_raw_joins_the_trials_and_filters_stop_at_their_ends(cube):
    raw = export.to_raw(cube.sel(subject="2"))
    last = cube.eeg.sel(subject="2", session="1", trial=3).values[:, :600]
    assert raw.n_times == 1800
    np.testing.assert_allclose(raw.get_data(start=1200) * 1e6, last, rtol=1e-12)
    trials = [
        (note["onset"], note["description"], note["extras"].get("trial"))
        for note in raw.annotations
        if note["duration"]
    ]
    assert trials == [(0, "neutral", 2), (6, "negative", 3)]
    alone = export.to_raw(cube.sel(subject="2", trial=3))
    filtered = [each.filter(8, 13, verbose="error").get_data()[:, -600:] for each in (raw, alone)]
    np.testing.assert_allclose(*filtered, atol=1e-15)


def test_the_table_has_a_row_per_real_window_and_named_columns(cube):
    de = eegx.features.differential_entropy(eegx.windows(cube.eeg, length=2))
    table = export.to_dataframe(
        de.transpose("band", ...).to_dataset().assign(mean=de.mean(["channel", "band"]))
    )
    assert len(table) == 11 and not table.isna().any(axis=None)
    for row in table.to_dict("records"):
        window = source_of(de, row)
        assert (row["de_alpha_CB1"], row["label"]) == (window.sel(channel="CB1", band="alpha"), window.label)
        assert row["mean"] == pytest.approx(window.values.mean())
    with pytest.raises(eegx.EegxError, match="is a signal"):
        export.to_dataframe(cube)


def test_samples_carry_their_own_values_and_targets(cube):
    windows = eegx.windows(cube.eeg, length=2)
    dataset = export.SampleDataset(windows, classes=["positive", "neutral", "negative"])
    assert len(dataset) == 11
    for index in (0, 6, -1):
        (data, target), row = dataset[index], dataset.samples.iloc[index]
        np.testing.assert_array_equal(data, source_of(windows, row))
        assert dataset.classes[target] == row["label"]
    with pytest.raises(IndexError):
        dataset[11]
    with pytest.raises(eegx.EegxError, match="'negative', which is no target"):
        export.SampleDataset(windows, classes=["positive", "neutral"])
    with pytest.raises(eegx.EegxError, match="differ in length"):
        export.SampleDataset(cube.eeg)


def test_a_pytorch_data_loader_accepts_the_samples(cube):
    torch = pytest.importorskip("torch", reason="PyTorch is an extra, and is not installed")
    dataset = export.SampleDataset(eegx.windows(cube.eeg, length=2))
    batches = list(torch.utils.data.DataLoader(dataset, batch_size=4, sampler=[10, 3, 7, 0, 1]))
    assert [(tuple(data.shape), data.dtype, target.dtype) for data, target in batches] == [
        ((size, 3, 400), torch.float32, torch.int64) for size in (4, 1)
    ]
    np.testing.assert_array_equal(batches[0][0][1], dataset[3][0])
