"""A lab's own files, described by a recipe."""
