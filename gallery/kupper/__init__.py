"""Kupper, Sesar Gil and Hohmann: the cascaded fractional Kalman filter

From "Distributed and Decentralized Kalman Filtering for Cascaded Fractional Order Systems".

Table II's centralised row, and its first two states for every filter, come out to 0.5%. Table I
cannot be right: most of its errors are smaller than those of the optimal filter, which no filter
can beat. It partly fits a simulation without process noise. Case 2 does not give the true error
covariance, as the paper claims: it reports too little.
"""

from __future__ import annotations

from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.kupper import figures, pack, tables


def reproduce(exhibit: Exhibit) -> None:
    example = exhibit.load("example.yaml")
    figures.show(exhibit, example)
    tables.show(exhibit, example)
    pack.show(exhibit)
