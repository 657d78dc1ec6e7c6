"""Questions that take more than one run: exact errors, statistics, sweeps and fits."""
