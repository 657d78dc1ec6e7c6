"""The block contract, scheduling, compilation, stepping and results."""
