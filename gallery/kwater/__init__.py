"""Kwater and Krutys: the sequential filter for serial structures

From "The Simulations of Sequential of Estimators for Objects with a Serial Structure".

Every printed local gain comes out to four decimals, once A_i is negated and C = [0 1]. The printed
cross gains cannot be right: K_21 is linear in the link A_21, yet theirs falls by six orders of
magnitude from I to 0.7 I. They are unconverged transients of the misprinted equation (11b). Seven
of the ten rows use a W with a negative eigenvalue, which no noise has. In the other three the
cross gains lower the trace by 6 to 9%, not by 1 to 2%.
"""

from __future__ import annotations

from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.kwater import figures, tables


def reproduce(exhibit: Exhibit) -> None:
    example = exhibit.load("example.yaml")
    figures.show(exhibit, example)
    tables.show(exhibit, example.value("chain"))
