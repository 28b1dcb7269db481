"""The named networks. Like the registry, this imports nothing heavy."""

from eegx.models.entry import NamedModel

_SCHIRRMEISTER_2017 = (
    "Schirrmeister RT et al. (2017). Deep learning with convolutional neural networks for EEG decoding and "
    "visualization. Human Brain Mapping."
)
_NETWORKS = {
    "eegnet": (
        "EEGNet (Lawhern et al., 2018) on the signal",
        "Lawhern VJ et al. (2018). EEGNet: a compact convolutional neural network for EEG-based "
        "brain-computer interfaces. Journal of Neural Engineering 15(5):056013.",
    ),
    "shallow-convnet": ("ShallowConvNet (Schirrmeister et al., 2017) on the signal", _SCHIRRMEISTER_2017),
    "tsception": (
        "TSception (Ding et al., 2020) on the signal of the channels that form left-right pairs",
        "Ding Y et al. (2020). TSception: a deep learning framework for emotion detection using EEG. "
        "International Joint Conference on Neural Networks.",
    ),
    "dgcnn": (
        "DGCNN (Song et al., 2018) on DE",
        "Song T, Zheng W, Song P, Cui Z (2018). EEG emotion recognition using dynamical graph convolutional "
        "neural networks. IEEE Transactions on Affective Computing 11(3):532-541.",
    ),
}

NAMED = {
    name: NamedModel(
        "eegx.models.deep.estimators:named_network",
        f"{description}, as implemented in braindecode, trained with Adam and with early stopping on "
        "subjects or trials outside the test set",
        arguments={"architecture": name},
        references=tuple(dict.fromkeys([reference, _SCHIRRMEISTER_2017])),
    )
    for name, (description, reference) in _NETWORKS.items()
}
