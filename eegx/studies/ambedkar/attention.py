"""The auditory-attention part of ambedkar, and simulated speech envelopes for a cube that has none."""

import hashlib
from importlib.util import find_spec

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr

import eegx
from eegx.cube.provenance import step
from eegx.errors import listing
from eegx.evaluation import Fixed, Samples, to_samples
from eegx.models import AttentionDecoder
from eegx.studies import _figures, _trials
from eegx.studies._study import Study
from eegx.studies._trials import TRIAL_DIMS

_RATE = 32
_LENGTHS = (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4)
_SPEAKERS = ("first", "second")
# The simulated response follows the envelope by 125 ms.
_DELAY = 4


def can_decode(study: Study, signal: xr.DataArray, *, simulate: bool) -> bool:
    part, envelope = "the attention decoder", study.cube.get("envelope")
    speakers = (
        [] if envelope is None or "speaker" not in envelope.dims else envelope["speaker"].values.tolist()
    )
    if not simulate and envelope is None:
        study.skip(
            part, "the cube has no speech `envelope`; the option simulate_envelopes=true makes some up"
        )
    elif not simulate and (len(speakers) != 2 or sorted(map(str, speakers)) != _trials.classes_of(signal)):
        study.skip(
            part, f"the labels must name two speakers of `envelope`, which has {listing(speakers) or 'none'}"
        )
    elif find_spec("torch") is None:
        study.skip(part, 'it needs PyTorch, which `pip install ".[torch]"` adds')
    else:
        return True
    return False


def with_simulated_speech(eeg: xr.DataArray, seed: int, *, effect: float = 0.5) -> xr.Dataset:
    """Two random envelopes a trial. One, chosen at random, is the label and is added to the EEG.

    Its size is `effect` times each channel's SD, times a fixed weight between -1 and 1.
    """
    random = np.random.default_rng(seed)
    eeg = eeg.transpose(*TRIAL_DIMS, "channel", "time")
    noise = random.normal(size=(*eeg.shape[:3], 2, eeg.sizes["time"] + _DELAY))
    speech = np.abs(scipy.ndimage.gaussian_filter1d(noise, 1.5))
    speech /= speech.std()
    trials = _trials.trial_table(eeg)
    attended = np.zeros(eeg.shape[:3], dtype=int)
    attended.flat[trials.index.to_numpy()] = random.permutation(len(trials)) % 2
    heard = np.take_along_axis(speech, attended[..., np.newaxis, np.newaxis], axis=3)[..., :-_DELAY]
    weights = random.uniform(-1, 1, (eeg.sizes["channel"], 1))
    sizes = np.sqrt((eeg**2).mean("time").to_numpy())[..., np.newaxis]
    mixed = eeg.copy(data=(eeg.to_numpy() + effect * sizes * weights * (heard - speech.mean())).astype("f4"))
    history = [*eeg.attrs.get("history", ()), step("add_simulated_speech")]
    attrs = {"simulated": True, "history": [step("simulate", seed=seed)]}
    envelope = ((*TRIAL_DIMS, "speaker", "time"), speech[..., _DELAY:].astype("f4"), attrs)
    cube = xr.Dataset({"eeg": mixed.assign_attrs(simulated=True, history=history), "envelope": envelope})
    labels = pd.Series(np.array(_SPEAKERS)[attended.flat[trials.index.to_numpy()]], trials.index)
    return _trials.with_trial_values(
        cube.assign_coords(speaker=np.array(_SPEAKERS, dtype=object)), "label", labels
    )


def _samples(cube: xr.Dataset, seconds: float) -> Samples:
    samples = to_samples(xr.Dataset({name: eegx.windows(signal, seconds) for name, signal in cube.items()}))
    # The signals are centred, so zero is the mean. `to_samples` has warned of any gap.
    np.nan_to_num(samples.X, copy=False)
    return samples


def _accuracies(samples: Samples, predicted: np.ndarray) -> pd.Series:
    return pd.Series(predicted == samples.y).groupby(samples.coords["subject"], observed=True).mean()


def _check_split(study: Study, eeg: xr.DataArray, cube: xr.Dataset, tested: np.ndarray) -> xr.Dataset:
    """Findings and access depend on the recordings and the split, so the quickest model gives them.

    The decoder could recognise speech that it has heard, so a trial's stimulus is its pair of envelopes.
    """
    trials = _trials.trial_table(cube)
    speech = cube["envelope"].transpose(*TRIAL_DIMS, ...).to_numpy()
    pairs = speech.reshape(-1, *speech.shape[3:])[trials.index]
    names = pd.Series([hashlib.sha256(pair.tobytes()).hexdigest() for pair in pairs], trials.index)
    eeg = _trials.with_trial_values(eeg, "label", trials["label"])
    if cube["envelope"].attrs.get("simulated") or "stimulus" not in eeg.coords:
        eeg = _trials.with_trial_values(eeg, "stimulus", names)
    features = eegx.features.log_variance(eegx.windows(eeg, 1))
    return study.evaluate(features, "ridge", Fixed("subject", test=tested.tolist()))


def decode(study: Study, signal: xr.DataArray, *, simulate: bool, epochs: int) -> None:
    eeg = eegx.preprocess.bandpass(eegx.preprocess.resample(signal, _RATE), 1, None).compute()
    if simulate:
        cube = with_simulated_speech(eeg, study.seed)
        study.page.notice(
            "SIMULATED: the two speech envelopes of each trial are random, and a response to one was added "
            "to the EEG. This shows that the decoder works, and says nothing about real listening.",
            "warning",
        )
    else:
        envelope = study.cube["envelope"].sel({dim: signal[dim] for dim in TRIAL_DIMS})
        envelope = envelope.assign_coords(n_samples=signal["n_samples"], label=signal["label"])
        cube = xr.Dataset({"eeg": eeg, "envelope": eegx.preprocess.resample(envelope, _RATE)}).compute()
    order = np.random.default_rng(study.seed).permutation(cube.sizes["subject"])
    test, train = (cube.isel(subject=np.sort(side)) for side in np.split(order, [max(1, len(order) // 4)]))
    checked = _check_split(study, eeg, cube, test["subject"].to_numpy())
    access = checked["test_access"].item()
    known, unknown = _samples(train, 1), _samples(test, 1)
    decoder = AttentionDecoder(epochs=epochs, random_state=study.seed).fit(known.X, known.y, known.columns)

    by_epoch = [
        _accuracies(unknown, predicted).mean()
        for predicted in decoder.staged_predict(unknown.X, unknown.columns)
    ]
    by_length = {}
    for seconds in _LENGTHS:
        samples = _samples(test, seconds)
        by_length[seconds] = _accuracies(samples, decoder.predict(samples.X, samples.columns))
    protocol = (
        f"the attended speaker in 1 s windows, training on {train.sizes['subject']} subjects and testing on "
        f"subject {listing(test['subject'].to_numpy())}."
    )
    note = " (SIMULATED speech and response)" if simulate else ""
    # The decoder has no way to prefer a speaker whatever the signals, so guessing gives one half.
    study.score(
        f"Attention{note}",
        accuracy=by_epoch[-1],
        chance=0.5,
        test_access=access,
        protocol=protocol,
        findings=checked.attrs["findings"],
    )
    study.page.paragraph(f"We decoded {protocol} Accuracy is {by_epoch[-1]:.1%}. Test access: {access}.")
    lengths = pd.DataFrame(by_length).T.rename_axis("Window, s")
    passes = pd.DataFrame({"Accuracy": by_epoch}, pd.RangeIndex(1, epochs + 1, name="Training epochs"))
    for key, figure, table, caption in (
        ("attention_lengths", _figures.plot_boxes(lengths, chance=0.5), lengths, "window length (Fig. 11a)"),
        ("attention_epochs", _figures.plot_lines(passes, chance=0.5), passes, "training epochs (Fig. 11b)"),
    ):
        caption = f"The test subjects' accuracy by {caption}{note}"
        study.page.figure(
            _figures.mark_simulated(figure, "speech and response") if simulate else figure, f"{caption}."
        )
        means = (
            table.mean(axis=1)
            .to_frame("Accuracy")
            .assign(Simulated=simulate or study.cube.eeg.attrs.get("simulated", False))
        )
        study.table(key, means, caption, shares=["Accuracy"], folded=True)
