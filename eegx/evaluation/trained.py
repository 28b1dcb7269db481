"""A model fitted on a whole cube, which can be saved and applied to another."""

import os
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples import alignment
from eegx._samples.codes import trial_codes
from eegx._samples.grid import is_uncut_signal
from eegx._samples.rows import SAMPLE_DIMS, Samples, with_columns, with_features
from eegx._samples.streaming import count_gaps
from eegx._utils.checks import whole_number
from eegx._utils.files import atomic_file
from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import check_output
from eegx._utils.paths import local_path
from eegx._version import __version__
from eegx.cube.combining import selection_note
from eegx.cube.sources import Cube, as_list, name_file_in_errors, resolve_cube
from eegx.errors import EegxError, counted, listing, missing_path, warn
from eegx.evaluation import access, fitting, preparing
from eegx.evaluation.findings import training
from eegx.evaluation.findings.pipeline import adaptation_unit
from eegx.evaluation.loading import load, read, with_reference
from eegx.evaluation.model_file import SIZE_LIMIT, is_model_file, read_archive
from eegx.evaluation.model_options import Options, reference_kind, reference_selection
from eegx.evaluation.model_state import check_model
from eegx.evaluation.model_weights import check_networks, check_saveable
from eegx.evaluation.scheduling import one_thread_each
from eegx.models.references import groups_of

MODEL_FORMAT = 1


@dataclass(frozen=True, repr=False)
class TrainedModel:
    """What `train` and `load_model` return.

    Attributes
    ----------
    attrs : dict
        The ``model``, its ``classes`` and ``columns``, its ``test_access``, and the training cube's
        provenance.
    """

    attrs: dict[str, Any]
    _stateless: list[Any]
    _fitted: fitting.Fitted

    def __repr__(self) -> str:
        return f"<TrainedModel {self.attrs['model']}: {listing(self.attrs['classes'])}>"

    def _choose_reference(self, reference: Cube | None) -> Any:
        trained_with = self.attrs.get("reference", "all")
        if trained_with in ("all", "running", "none"):
            if reference is not None:
                raise EegxError(
                    "The model was trained without a reference recording, so it cannot use one. "
                    "Train it with --reference, or leave the reference out."
                )
            return trained_with
        if reference is None and reference_selection(trained_with):
            return trained_with
        if reference_kind(reference) != "given":
            raise EegxError(
                "The model was trained with a reference recording of each subject. Give one for this cube "
                "with --reference: a feature cube, or trials such as label=rest."
            )
        return reference

    def _warn_of_one_class(self, samples: Samples) -> None:
        """Adapting to a recording removes its mean, which is the class itself if there is only one."""
        if (by := adaptation_unit(self._stateless)) is None:
            return
        coords, classes = samples.coords, self.attrs["classes"]
        trials, labels = trial_codes(coords), coords.get(self.attrs["target"])

        def lacks_classes(rows: np.ndarray) -> bool:
            names = set() if labels is None else set(labels.iloc[rows])
            return (len(names) == 1 and names <= set(classes)) or len(np.unique(trials[rows])) < len(classes)

        if lacking := [rows[0] for rows in groups_of(coords, by, len(coords)) if lacks_classes(rows)]:
            warn(
                f"The model adapts to each {by}, and expects all {len(classes)} classes there. Subject "
                f"{listing(coords['subject'].iloc[lacking].unique())} has one class, or fewer trials "
                "than classes, so these predictions may be no better than chance. Train with a "
                "baseline recording as --reference, or with --reference none."
            )

    def _select_columns(self, samples: Samples) -> Samples:
        for feature in self.attrs["features"]:
            if fault := alignment.mismatch(feature, self.attrs, samples.attrs):
                raise EegxError(
                    f"`{feature}` differs between the model and this cube: {fault}. "
                    "Compute it with the options and rate that the model was trained with."
                )
            if note := alignment.preparation_note(feature, self.attrs, samples.attrs):
                warn(note)
        if note := selection_note(self.attrs.get("selected", {}), samples.attrs["selected"]):
            warn(note)
        names = pd.Index(self.attrs["columns"])
        positions = samples.columns.index.get_indexer(names)
        if (positions < 0).any():
            raise EegxError(
                f"The cube lacks {counted(int((positions < 0).sum()), 'column')} of the model's "
                f"{len(names):,}: {listing(names[positions < 0], 6)}. Train on the channels that both have."
            )
        if len(unused := samples.columns.drop(names)):
            lost = alignment.describe_columns(unused, samples.columns.iloc[positions])
            warn(f"Dropped, as the model was not trained on them: {lost}.")
        return with_columns(samples, positions)

    def predict(self, cube: Cube, *, reference: Cube | None = None) -> pd.DataFrame:
        """Classify each real window of a cube, which needs no labels.

        Columns are matched by name. A cube that lacks some, or whose features were computed in another
        way, is refused.

        Parameters
        ----------
        cube
            A feature cube or its path.
        reference
            For a model trained with a baseline or calibration recording: the new subjects' own, as in
            `eegx.evaluate`. Trials such as ``"label=rest"`` are by default chosen as in training.

        Returns
        -------
        pandas.DataFrame
            Each window's coordinates, its ``label`` if it has one, ``predicted``, and ``p_<class>``.
            ``attrs["findings"]`` lists what may make the predictions look better than they are.
        """
        data, attrs = resolve_cube(cube), self.attrs
        with name_file_in_errors(cube), _explain_failure(attrs["model"]):
            if lacking := [name for name in attrs["features"] if name not in data]:
                raise EegxError(
                    f"The model reads {listing(lacking)}, and the cube has {listing(data.data_vars)}. "
                    "Compute the same features with `eegx features`."
                )
            window = attrs["window"] if is_uncut_signal(data[attrs["features"]]) else None
            stream = fitting.streams([*self._stateless, *self._fitted.steps])
            storage = {"stream": stream, "hold": not stream and fitting.works_by_subject(self._fitted.steps)}
            samples = self._select_columns(read(data, attrs["features"], window, target=None, **storage))
            rows = with_reference(samples, data, self._choose_reference(reference), window)
            samples, classes = preparing.without_reference(rows), np.array(attrs["classes"])
            average, findings = bool(attrs.get("average")), training.find_in_prediction(attrs, samples)
            with one_thread_each():
                prepared = preparing.prepare_samples(
                    self._stateless, replace(rows, attrs=attrs), average=average
                )
                predicted, probability = self._fitted.predict(prepared, classes)
        self._warn_of_one_class(samples)
        samples = preparing.average_trials(samples) if average else samples
        answers = classes[predicted]
        if (is_blank := count_gaps(samples.X)[0] == len(samples.columns)).any():
            warn(f"{counted(int(is_blank.sum()), 'sample')} of the cube had no value, and got no class.")
            answers[is_blank], probability[is_blank] = "", np.nan
        table = samples.coords.filter([*SAMPLE_DIMS, attrs["target"]]).assign(predicted=answers)
        table[[f"p_{name}" for name in classes]] = probability
        reasons = [(attrs["test_access"], ""), *((finding.access, finding.name) for finding in findings)]
        level = access.highest([*reasons, *access.from_history(samples.attrs["history"])])
        table = table.assign(test_access=level, simulated=attrs["simulated"] or samples.attrs["simulated"])
        table.attrs["findings"] = [finding.as_record() for finding in findings]
        return table

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a skops file, which holds no pickle. `overwrite` replaces only another such model."""
        import skops.io

        path = local_path(path)
        check_model_path(path, overwrite=overwrite)
        check_saveable(self._fitted.steps)
        stored = {"eegx_model": MODEL_FORMAT, "attrs": self.attrs, "stateless": self._stateless}
        content = skops.io.dumps(
            stored | {"steps": self._fitted.steps, "fills": self._fitted.fills},
            compression=zipfile.ZIP_DEFLATED,
        )
        try:
            skops.io.loads(content, trusted=skops.io.get_untrusted_types(data=content))
        except Exception as error:
            raise EegxError(
                f"{self.attrs['model']} cannot be saved in a form that loads again ({error}). "
                "Keep its fitted attributes to arrays, lists and dicts."
            ) from error
        with atomic_file(path) as draft:
            draft.write_bytes(content)


def check_model_path(path: Path, *, overwrite: bool) -> None:
    check_output(path, "an eegx model", is_model_file, overwrite=overwrite)


def load_model(
    path: str | os.PathLike[str], *, trusted: Sequence[str] = (), size_limit: int = SIZE_LIMIT
) -> TrainedModel:
    """Read a model written by `TrainedModel.save` or ``eegx train``.

    The file's types, sizes and indices are checked first, so that a damaged or hostile one is refused.

    Parameters
    ----------
    path
        The file.
    trusted
        Full names of further types that it may hold, such as an estimator of your own. A file that holds
        any other type is refused before anything in it is built.
    size_limit
        The most bytes that it may unpack to, by default 2 GB. Its schema may take a sixteenth of that.
    """
    path, size_limit = local_path(path), whole_number("size_limit", size_limit)
    if not isinstance(trusted, Iterable):
        raise EegxError(f"trusted is {trusted!r}. Give a list of the full names of types.")
    names = {trusted} if isinstance(trusted, str) else set(trusted)
    if not path.exists():
        raise missing_path(path, "Give a file written by `eegx train`.")
    if not is_model_file(path):
        raise EegxError(f"{path} is damaged or is not an eegx model. Give a file written by `eegx train`.")
    try:
        stored = read_archive(path, names, size_limit)
        if stored["eegx_model"] != MODEL_FORMAT:
            raise EegxError(
                f"it is in model format {stored['eegx_model']}, and this eegx reads format {MODEL_FORMAT}. "
                "Upgrade eegx"
            )
        check_model(stored, names)
        check_networks([*stored["stateless"], *stored["steps"]], names)
    except EegxError as error:
        raise EegxError(f"{path} was not loaded, because {error}.") from None
    except Exception as error:
        raise EegxError(
            f"{path} cannot be read ({error}). Copy it again, or train the model anew."
        ) from error
    return TrainedModel(
        stored["attrs"], stored["stateless"], fitting.Fitted(stored["steps"], stored["fills"])
    )


@contextmanager
def _explain_failure(name: str) -> Iterator[None]:
    try:
        yield
    except (EegxError, Warning):
        raise
    except Exception as error:
        raise EegxError(
            f"The model {name} failed on this cube ({type(error).__name__}: {error}). It may be damaged, "
            "or from another version of scikit-learn. Train it anew."
        ) from error


def train(
    cube: Cube | Sequence[Cube],
    model: Any = "logistic",
    *,
    target: str = "label",
    classes: Sequence[str] | None = None,
    threshold: float | str | None = None,
    features: Sequence[str] | None = None,
    window: float | None = None,
    normalize: str | None = None,
    reference: Cube | Sequence[Cube] | None = None,
    average: bool = False,
    select: float | None = None,
    tune: bool = False,
    seed: int = 0,
) -> TrainedModel:
    """Fit one model on every sample of a cube. The parameters are those of `eegx.evaluate`.

    Examples
    --------
    >>> import eegx
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate(duration=4).eeg, 2))
    >>> model = eegx.evaluation.train(de.isel(subject=[0, 1, 2]))
    >>> len(model.predict(de.isel(subject=3)))
    12
    """
    samples, models, _ = load(as_list(cube), model, Options.from_arguments(locals()))
    if len(models) > 1:
        raise EegxError("Training takes one model. Compare several with `eegx evaluate`, then name one.")
    chosen = models[0]
    level = access.highest(access.declared_access(chosen.estimator))
    if level in ("calibration", "labels"):
        raise EegxError(
            f"{chosen.name} needs {access.MEANINGS[level]}, which a new cube does not come with. "
            "Choose a model that needs no labels to predict."
        )
    stateless, steps = fitting.split_stateless(chosen.estimator)
    samples = with_features(samples, chosen.features)
    with one_thread_each():
        rows = preparing.prepare_samples(stateless, samples, average=average)
        fitted = fitting.fit(steps, rows)
    if not fitted.converged():
        warn(f"{chosen.name} reached its limit of iterations.")
    kept = ("dataset", "simulated", "license", "citation", "sfreq", "steps", "target", "threshold")
    attrs = {
        "model": chosen.name,
        **chosen.summary(),
        **{key: samples.attrs[key] for key in (*kept, "rating_rule", "selected")},
        "test_access": level,
        "classes": np.unique(rows.y),
        "columns": samples.columns.index.tolist(),
        "n_samples": len(rows),
        "average": bool(average),
        "window": window,
        "reference": reference if reference_selection(reference) else reference_kind(reference),
        "settings": fitted.settings,
        "training": training.summarize(
            preparing.without_reference(samples), adapts=adaptation_unit([chosen.estimator]) is not None
        ),
        "versions": {"eegx": __version__, "scikit-learn": version("scikit-learn")},
    }
    return TrainedModel(to_json_value(attrs), stateless, fitted)
