"""Fusing the estimates of several filters."""
