"""The options and the output that evaluate, audit and train share."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import click

from eegx._utils.lists import expand_ranges, split_list
from eegx.cli.computing import list_option, out_option, seed_option
from eegx.cli.scores import print_scores
from eegx.models.registry import MODELS

Command = Callable[..., None]
_NOT_PART_OF_THE_RESULT = {"out", "overwrite", "workers", "scheduler"}
_PASSED_AS_THEY_ARE = (
    *("target", "classes", "threshold", "features", "window"),
    *("average", "select", "tune", "seed"),
)
_SET_OF_FLAG = {"train_on": "train", "validate_on": "validation", "test_on": "test"}
_NEEDS = {
    "folds": "k_fold",
    **dict.fromkeys(("test_size", "train_size", "validation_size", "repeats"), "draw"),
}


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _number_or_word(context: click.Context, option: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _size(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=click.FloatRange(min=0, min_open=True), metavar="N", help=text)


pipeline_options = _together(
    click.argument("cubes", metavar="FEATURES...", nargs=-1, required=True),
    list_option("--model", f"{', '.join(MODELS)}.  [default: logistic]"),
    click.option(
        "--target", default="label", show_default=True, metavar="NAME", help="The coordinate to predict."
    ),
    list_option("--classes", "Keep only these classes.", metavar="A,B"),
    click.option(
        "--threshold",
        callback=_number_or_word,
        metavar="VALUE",
        help="Split a rating into high (above this) and low: a number, median or subject-median.",
    ),
    list_option("--feature", "Use only these features of the cube.", "features"),
    click.option(
        "--window", type=float, help="Seconds per sample, for a model that reads signals.  [default: 2]"
    ),
    click.option(
        "--normalize",
        type=click.Choice(["none", "subject", "session", "dataset"]),
        help="Z-score each of these by its own signals, test signals included.",
    ),
    click.option(
        "--reference",
        multiple=True,
        metavar="WHICH",
        help="The windows of each subject that adaptation uses: all; running, for the past only; trials "
        "such as label=rest; a feature cube of baselines; or none.  [default: all]",
    ),
    click.option("--average", is_flag=True, help="Average each trial's windows, after --normalize."),
    click.option(
        "--select",
        type=click.FloatRange(0, 1, min_open=True),
        metavar="P",
        help="Keep the columns whose t-test on the training set has p up to P.",
    ),
    click.option("--tune", is_flag=True, help="Tune the model on folds inside the training set."),
    seed_option("splits and models"),
)
split_options = _together(
    list_option("--leave-out", "Test each value of this coordinate in turn.  [default: subject]"),
    list_option("--k-fold", "Divide the values of this coordinate into folds."),
    click.option(
        "--folds", type=click.IntRange(min=2), metavar="K", help="How many, for --k-fold.  [default: 5]"
    ),
    click.option(
        "--train-on", metavar="NAME=LIST", help="Train on these values, such as trial=1-9 or sex=F."
    ),
    click.option("--validate-on", metavar="NAME=LIST", help="Keep these values for tuning only."),
    click.option("--test-on", metavar="NAME=LIST", help="Test on these values.  [default: the rest]"),
    list_option("--draw", "Draw the sets at random from the values of this coordinate."),
    _size("--test-size", "For --draw: a number, or a share below 1.  [default: 0.2]"),
    _size("--train-size", "For --draw.  [default: the rest]"),
    _size("--validation-size", "For --draw: a set for tuning only."),
    click.option("--repeats", type=click.IntRange(min=1), metavar="N", help="How many draws.  [default: 10]"),
    list_option("--within", "Split each subject, say, separately."),
    click.option(
        "--unseen-stimuli",
        type=click.IntRange(min=2),
        is_flag=False,
        flag_value=3,
        metavar="[K]",
        help="Hold out the test set's stimuli too, in K folds of stimuli.  [default K: 3]",
    ),
    click.option(
        "--purge",
        type=click.FloatRange(min=0),
        is_flag=False,
        flag_value=0.0,
        metavar="[SECONDS]",
        help="Drop training trials that overlap a test trial, or lie within SECONDS of one. "
        "With inf, a recording is never in both sets.",
    ),
    click.option("--test", metavar="FEATURES", help="Test on this cube, in place of a split."),
    click.option(
        "--protocol",
        type=click.Choice(["libeer-dependent", "libeer-independent", "eegain-loso"]),
        help="A public benchmark's split, sessions, threshold and metric, in place of a split.",
    ),
    click.option(
        "--learning-curve", metavar="LIST", help="Also train on so many subjects, such as 1,2,4 or 1-14."
    ),
    click.option(
        "--calibration",
        metavar="N|NAME",
        help="For a model that calibrates: the test subject's first N trials of each class, or their other "
        "values of a coordinate such as session.",
    ),
    click.option("--allow-trial-overlap", is_flag=True, help="Allow a trial in both sets, which leaks."),
    out_option(),
    click.option("--overwrite", is_flag=True, help="Replace other results in that folder."),
)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class _SplitFlags:
    """The flags of `split_options` that describe a split."""

    leave_out: list[str] | None
    k_fold: list[str] | None
    folds: int | None
    train_on: str | None
    validate_on: str | None
    test_on: str | None
    draw: list[str] | None
    test_size: float | None
    train_size: float | None
    validation_size: float | None
    repeats: int | None
    within: list[str] | None
    unseen_stimuli: int | None
    purge: float | None
    test: str | None
    protocol: str | None
    learning_curve: str | None
    allow_trial_overlap: bool
    seed: int

    def _names_given(self, *names: str) -> list[str]:
        return [
            name for name in names if getattr(self, name) is not None and getattr(self, name) is not False
        ]

    def _check(self) -> None:
        fixed = self._names_given("train_on", "test_on", "validate_on")[:1]
        kinds = self._names_given("leave_out", "k_fold", *fixed, "draw", "test", "protocol")
        if self.test or self.protocol:
            kinds += self._names_given(
                "within", "learning_curve", "allow_trial_overlap", "unseen_stimuli", "purge"
            )
        if len(kinds) > 1:
            raise click.UsageError(
                f"{_flag(kinds[0])} and {_flag(kinds[1])} do not go together. Give one split."
            )
        for name, needed in _NEEDS.items():
            if self._names_given(name) and not self._names_given(needed):
                raise click.UsageError(
                    f"{_flag(name)} belongs to {_flag(needed)}. Add that, or leave it out."
                )

    def _fixed_sets(self) -> tuple[str, dict[str, Any]]:
        dims, sets = set(), {}
        for flag in self._names_given(*_SET_OF_FLAG):
            dim, _, values = getattr(self, flag).partition("=")
            if not (dim and values):
                raise click.UsageError(f"{_flag(flag)} takes a coordinate and its values, such as trial=1-9.")
            dims.add(dim)
            sets[_SET_OF_FLAG[flag]] = split_list(values)
        if len(dims) > 1:
            raise click.UsageError("--train-on, --validate-on and --test-on must name the same coordinate.")
        return dims.pop(), sets

    def _base_split(self) -> Any:
        from eegx.evaluation import Fixed, KFold, LeaveOut, RandomDraws

        shared: dict[str, Any] = {"within": self.within, "allow_trial_overlap": self.allow_trial_overlap}
        if self.k_fold:
            return KFold(self.k_fold, self.folds or 5, seed=self.seed, **shared)
        if self.draw:
            sizes: dict[str, Any] = {
                "test": self.test_size or 0.2,
                "train": self.train_size,
                "validation": self.validation_size,
            }
            return RandomDraws(self.draw, repeats=self.repeats or 10, seed=self.seed, **sizes | shared)
        if self._names_given(*_SET_OF_FLAG):
            dim, sets = self._fixed_sets()
            return Fixed(dim, **sets, **shared)
        return LeaveOut(self.leave_out or "subject", **shared)

    def to_split(self) -> Any:
        """None where a test cube or a protocol takes the place of a split."""
        from eegx.evaluation import LearningCurve, Purged, UnseenStimuli

        self._check()
        if self.test or self.protocol:
            return None
        split = self._base_split()
        if self.unseen_stimuli:
            split = UnseenStimuli(split, self.unseen_stimuli, seed=self.seed)
        if self.purge is not None:
            split = Purged(split, self.purge)
        if self.learning_curve:
            counts = expand_ranges(self.learning_curve)
            if not all(map(str.isdecimal, counts)):
                raise click.UsageError("--learning-curve takes numbers of subjects, such as 1,2,4 or 1-14.")
            split = LearningCurve(split, [int(count) for count in counts], seed=self.seed)
        return split


def pipeline_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The values of `pipeline_options` as the arguments of `evaluate`, `audit` or `train`."""
    references = flags["reference"]
    return {name: flags[name] for name in _PASSED_AS_THEY_ARE} | {
        "cube": list(flags["cubes"]),
        "model": flags["model"] or ["logistic"],
        "normalize": None if flags["normalize"] == "none" else flags["normalize"],
        "reference": references[0] if len(references) == 1 else references or None,
    }


def _command_line() -> str:
    """The command in a fixed order, without the options that leave the numbers as they are."""
    context = click.get_current_context()
    words = ["eegx", str(context.command.name)]
    for option in context.command.params:
        value = context.params[str(option.name)]
        if (
            option.name in _NOT_PART_OF_THE_RESULT
            or value is None
            or value is False
            or value == option.default
        ):
            continue
        if isinstance(option, click.Argument):
            words += value
        elif value is True:
            words.append(option.opts[0])
        else:
            words += [
                word
                for item in (value if option.multiple else [value])
                for word in (option.opts[0], str(item))
            ]
    return shlex.join(words)


def run_and_report(function: Callable[..., Any], flags: dict[str, Any], **extra: Any) -> Any:
    from eegx.evaluation import LeaveOut, checkpoints
    from eegx.report import outputs

    split = _SplitFlags(**{field.name: flags[field.name] for field in fields(_SplitFlags)}).to_split()
    command, out = _command_line(), flags["out"]
    if calibration := flags["calibration"]:
        calibration = int(calibration) if calibration.isdecimal() else LeaveOut(calibration)
    outputs.check_folder(out, overwrite=flags["overwrite"], command=command)
    with checkpoints.keep_fits_beside(out) as checkpoint:
        results = function(
            **pipeline_arguments(flags),
            split=split,
            test=flags["test"],
            protocol=flags["protocol"],
            calibration=calibration,
            checkpoint=checkpoint,
            **extra,
        )
        results.attrs["command"] = command
        print_scores(results)
        outputs.write(results, out, overwrite=flags["overwrite"])
    click.echo(f"The report is {out / 'report.html'}")
    return results
