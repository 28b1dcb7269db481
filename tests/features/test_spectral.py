import numpy as np
import pytest
import scipy.signal
from sklearn.covariance import oas

import eegx
from eegx import features
from eegx.cube.bands import DEFAULT_BANDS
from signal_arrays import CHANNELS, SFREQ, noise, ragged, real_windows, signal, tone


def summed(frequencies, density, bands=DEFAULT_BANDS):
    inside = [(frequencies >= low - 1e-9) & (frequencies <= high + 1e-9) for low, high in bands.values()]
    return np.stack([density[..., each].sum(-1) * frequencies[1] for each in inside], axis=-1)


@pytest.fixture(params=["simulated", "eegmat", "sam40"])
def recording(request):
    if request.param == "simulated":
        return signal(noise(4, 401).cumsum(axis=1), 200).assign_attrs(sfreq=200)
    return real_windows(request.getfixturevalue("converted")(request.param))


def test_spectral_features_equal_scipy(recording):
    x, sfreq = recording.values, int(recording.attrs["sfreq"])
    power = summed(*scipy.signal.periodogram(x, sfreq, "hann"))
    np.testing.assert_allclose(
        features.differential_entropy(recording), np.log(2 * np.pi * np.e * power) / 2, atol=1e-9
    )
    np.testing.assert_allclose(features.band_share(recording), power / power.sum(1, keepdims=True))
    np.testing.assert_allclose(
        features.band_power(recording), summed(*scipy.signal.welch(x, sfreq, nperseg=sfreq))
    )
    size = sfreq // 2
    frequencies, _, frames = scipy.signal.spectrogram(x, sfreq, "hann", size, size // 2)
    levels = np.log(summed(frequencies, frames.swapaxes(1, 2)))
    np.testing.assert_allclose(
        features.stft_features(recording), np.stack([levels.mean(1), levels.std(1)], -1)
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("size", "taper"),
    [
        (50, "hann"),
        (64, "boxcar"),
        (66, "hamming"),
        (130, "boxcar"),
        (200, "hann"),
        (255, "hamming"),
        (3000, "hann"),
    ],
)
@pytest.mark.parametrize("worth_compiling", [0, np.inf], ids=["direct", "fft"])
def test_power_at_any_size_with_both_ends_of_the_spectrum(size, taper, dtype, worth_compiling, monkeypatch):
    monkeypatch.setattr("eegx.features.spectral.WORTH_COMPILING", worth_compiling)
    x = (noise(23, size) + 4000).astype(dtype)
    for bands in [{"low": (0, 10), "all": (0, 64), "top": (50, 64)}, {"a": (5, 11), "b": (10, 21)}]:
        expected = summed(*scipy.signal.periodogram(x.astype(float), SFREQ, taper), bands)
        own = features.band_power(signal(x), bands=bands, segment=100, taper=taper)
        np.testing.assert_allclose(own, expected, rtol=1e-4 if dtype == np.float32 else 1e-8)


def test_a_large_signal_keeps_flat_and_nan_holding_windows_apart_from_their_neighbours():
    x = noise(11_001, 200).astype(np.float32)
    x[1], x[6, 0], x[9, -1], x[-1, 100] = 0.1, np.nan, np.inf, np.nan
    de = features.differential_entropy(signal(x, 200))
    assert np.flatnonzero(de.isnull().any("band")).tolist() == [1, 6, 9, 11_000]
    np.testing.assert_allclose(de[:12], features.differential_entropy(signal(x[:12], 200)), atol=1e-5)
    np.testing.assert_array_equal(features.differential_entropy(signal(x, 200).chunk(channel=3001)), de)


def test_gaussian_noise_matches_the_closed_form_and_doubling_adds_one_bit():
    x = 3 * noise(200_000)
    once, twice = features.differential_entropy(signal([x, 2 * x]), bands={"all": (0, 64)}).values[:, 0]
    assert once == pytest.approx(0.5 * np.log(2 * np.pi * np.e * 9), abs=0.01)
    assert (twice - once) / np.log(2) == pytest.approx(1, abs=1e-12)


def test_the_seed_scale_follows_its_published_formula():
    x = noise(200)
    taper = [0.5 - 0.5 * np.cos(2 * np.pi * n / 201) for n in range(1, 201)]
    squares = np.abs(np.fft.fft(x * taper, 512)) ** 2
    first, last = int(8 / 200 * 512), int(13 / 200 * 512)
    own = features.differential_entropy(signal([x, x * 1e-6], 200), scale="seed", n_fft=512).sel(band="alpha")
    assert own[0] == pytest.approx(np.log2(100 * np.mean([squares[k - 1] for k in range(first, last + 1)])))
    assert own[0] - own[1] == pytest.approx(39.86, abs=0.01)


@pytest.mark.parametrize("transform", ["fourier", "constant-q"])
def test_a_planted_rhythm_takes_its_bands_share(transform):
    shares = features.band_share(
        signal([tone(10, 2560), tone(20, 2560), np.zeros(2560)] + 0.1 * noise(3, 2560)), transform=transform
    )
    assert shares[0].sel(band="alpha") > 0.95
    assert shares[1].sel(band="beta") > 0.95
    assert shares[2].sel(band="alpha") < 0.3


def test_constant_q_equals_a_loop_over_frames():
    x = noise(700)
    power = []
    for low in (8, 16):
        bins = []
        for frequency in low * 2 ** (np.arange(8) / 12):
            size = int(np.ceil(SFREQ / frequency / (2 ** (1 / 12) - 1)))
            taper = np.sin(np.pi * np.arange(1, size + 1) / (size + 1)) ** 2
            atom = taper * np.exp(-2j * np.pi * frequency * np.arange(size) / SFREQ) / taper.sum()
            starts = range(0, 700 - size + 1, (size + 1) // 2)
            bins.append(np.mean([abs(atom @ (x - x.mean())[start : start + size]) ** 2 for start in starts]))
        power.append(np.mean(bins))
    own = features.band_share(signal(x), bands={"a": (8, 12), "b": (16, 24)}, transform="constant-q")
    np.testing.assert_allclose(own, power / np.sum(power))


@pytest.mark.parametrize(
    "function",
    [
        features.differential_entropy,
        features.band_power,
        features.band_share,
        features.stft_features,
        features.covariance,
        eegx.preprocess.split_bands,
    ],
)
def test_defaults_fit_128_hz_and_a_band_above_nyquist_is_refused_by_name(function):
    assert function(ragged()).notnull().any()
    with pytest.raises(eegx.EegxError, match=r"'high' \(31-70 Hz\) reaches above 64 Hz"):
        function(ragged(), bands={"high": (31, 70)})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": {"thin": (8.1, 8.2)}}, "holds no frequency of a 1 s window"),
        ({"bands": {"upside": (13, 8)}}, "lower edge first"),
        ({"bands": [(8, 13)]}, "Give names and edges"),
        ({"scale": "bits"}, "Unknown scale"),
        ({"taper": "han"}, "Did you mean 'hann'"),
        ({"scale": "seed", "n_fft": 64}, "128 or more"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(eegx.EegxError, match=message):
        features.differential_entropy(signal(noise(SFREQ)), **settings)


def test_covariance_equals_mne_filtering_and_scikit_learns_oas(converted):
    from mne.filter import filter_data

    trial = eegx.open(converted("sam40")).eeg[0, 0, 0].astype(float).compute()
    split = eegx.preprocess.split_bands(trial, bands={"theta": (4, 8), "beta": (13, 30)})
    own = features.covariance(eegx.windows(split, 2))
    assert own.dims == ("window", "band", "channel", "other_channel")
    filtered = filter_data(trial.values, 128, 13, 30, verbose="error")
    np.testing.assert_allclose(own[3, 1], oas(filtered[:, 768:1024].T)[0], atol=1e-9)


def test_covariance_leaves_out_a_channel_that_holds_nan():
    x = noise(8, 512)
    x[2, 9] = np.nan
    own = features.covariance(signal(x, channels=CHANNELS))
    assert own.sel(channel="F3").isnull().all()
    assert own.sel(other_channel="F3").isnull().all()
    without = features.covariance(signal(x, channels=CHANNELS).drop_sel(channel="F3"))
    np.testing.assert_allclose(own.drop_sel(channel="F3", other_channel="F3"), without)


def test_asymmetries_compare_mirrored_channels():
    gains = np.array([2, 1, 1, 3, 1, 1, 1, 1])[:, np.newaxis]
    eeg = signal(gains * 10 * noise(512), channels=CHANNELS)
    de = features.differential_entropy(eeg)
    assert features.dasm(eeg).pair.values.tolist() == ["F3-F4", "Fp1-Fp2", "P3-P4"]
    np.testing.assert_allclose(features.dasm(de).sel(band="beta"), np.log([1 / 3, 2, 1]), atol=1e-12)
    np.testing.assert_allclose(
        features.rasm(de).sel(pair="F3-F4"), de.sel(channel="F3") / de.sel(channel="F4")
    )
    np.testing.assert_allclose(features.dcau(de).sel(caudal_pair="Fp1-O1"), np.log(2))
    np.testing.assert_allclose(features.dasm(de, pairs=zip(["F4"], ["Cz"], strict=True)), np.log(3))
    with pytest.raises(eegx.EegxError, match="no mirrored pair"):
        features.dasm(de.sel(channel=["F3", "Cz"]))


def test_the_62_channel_cap_has_27_and_23_pairs():
    rows = [f"{row}{place}" for row in ("F", "FC", "C", "CP", "P") for place in "531Z246"]
    names = [*rows, *"FP1 FPZ FP2 AF3 AF4 F7 F8 FT7 FT8 T7 T8 TP7 TP8 P7 P8".split()]  # noqa: SIM905
    names += ["PO7", "PO5", "PO3", "POZ", "PO4", "PO6", "PO8", "CB1", "O1", "OZ", "O2", "CB2"]
    eeg = signal(noise(62, 128), channels=names)
    assert features.dasm(eeg).sizes["pair"] == 27
    assert features.dcau(eeg).sizes["caudal_pair"] == 23
