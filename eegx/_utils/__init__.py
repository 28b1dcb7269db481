"""Helpers that know nothing of EEG: files, argument checks, progress, tasks and Numba's options."""
