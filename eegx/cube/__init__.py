"""The cube: its schema, and how it is built, opened and saved."""
