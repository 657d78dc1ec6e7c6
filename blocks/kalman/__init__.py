"""Kalman filters and the kernels that they share."""
