"""The source of the method."""

REFERENCE = (
    "Chen H, He H, Sun S, Li J, Shao X, Li J, Li X, Hu B. Weight-based channel-model matrix framework: "
    "a reasonable solution for EEG-based cross-dataset emotion recognition."
)
