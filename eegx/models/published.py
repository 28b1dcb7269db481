"""The named models of the published studies. Like the registry, this imports nothing heavy."""

from eegx.models.entry import NamedModel

ZHU_2015 = (
    "Zhu et al. (2015). Cross-subject and cross-gender emotion classification from EEG. "
    "doi:10.1007/978-3-319-19387-8_288"
)
LU_2025 = (
    "Lu Y, Chen J (2025). Cross-subject EEG emotion recognition using SSA-EMS algorithm for feature "
    "extraction. Preprint. doi:10.20944/preprints202509.0064.v1"
)
ZHANG_2024 = (
    "Zhang X, Wang S, Xu K, Zhao R, She Y (2024). Cross-subject EEG-based emotion recognition through "
    "dynamic optimization of random forest with sparrow search algorithm."
)
_SCHURGER_2013 = (
    "Schurger A, Marti S, Dehaene S (2013). Reducing multi-sensor data to a single time course that reveals "
    "experimental effects. BMC Neuroscience. doi:10.1186/1471-2202-14-122"
)

NAMED = {
    "choquet": NamedModel(
        "eegx.models.choquet:ChoquetFusion",
        "a linear support vector machine per band, fused by a Choquet integral whose fuzzy measure was "
        "fitted on folds held out of the training set (Zhu et al., 2015)",
        references=(ZHU_2015,),
    ),
    "ssa-ems": NamedModel(
        "eegx.models.ems:EMSClassifier",
        "a random forest on effect-matched spatial filtering (Schurger et al., 2013) with class means "
        "denoised by SSA (Lu and Chen, 2025), the filter being learned on the training set",
        references=(_SCHURGER_2013, LU_2025),
    ),
    "sparrow-forest": NamedModel(
        "eegx.models.search:sparrow_forest",
        "a random forest whose number of trees and leaf size were chosen by sparrow search "
        "(Zhang et al., 2024) on folds held out of the training set",
        references=(ZHANG_2024,),
    ),
}
