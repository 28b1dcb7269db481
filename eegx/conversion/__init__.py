"""The conversion engine: what to do, what is already done, and what went wrong."""
