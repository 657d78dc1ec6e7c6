"""Blocks that compute what the user writes: a formula, or a Python function."""
