"""A cube as rows: samples, splits, folds, and the alignment of several cubes."""
