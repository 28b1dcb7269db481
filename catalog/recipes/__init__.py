"""Example recipes, for two openly licensed datasets."""
