"""WCMF's scenarios by name. This module imports nothing heavy, since `--help` lists them."""

from eegx.models.entry import NamedModel

REFERENCE = (
    "Chen H, He H, Sun S, Li J, Shao X, Li J, Li X, Hu B. Weight-based channel-model matrix framework: "
    "a reasonable solution for EEG-based cross-dataset emotion recognition."
)


def _scenario(vote: str, **arguments: str) -> NamedModel:
    return NamedModel(
        "eegx.models.wcmf.estimator:pipeline",
        f"a channel-model matrix (Chen et al.) on features z-scored per session, whose channels voted {vote}",
        arguments,
        references=(REFERENCE,),
    )


NAMED = {
    "wcmf": _scenario("without weights"),
    "wcmf-unknown": _scenario(
        "with corrected T-test weights from the clusters of each test session, followed by a majority "
        "within estimated trials",
        scenario="unknown",
        trials="estimated",
    ),
    "wcmf-prior": _scenario(
        "with corrected T-test weights from the test subject's calibration trials", scenario="prior"
    ),
    "wcmf-ideal": _scenario(
        "with corrected T-test weights taken from the very labels being scored", scenario="ideal"
    ),
}
