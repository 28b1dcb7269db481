"""The features that `--model auto` is built for."""

AUTO_FEATURES = ("covariance", "de")
