"""Sierociuk and Ziubinski: Kalman filters for fractional colored noise

From "Fractional Order Estimation Schemes for Fractional and Integer Order Systems with Constant and
Variable Fractional Order Colored Noise" (2014).

The printed tables come out to their last digit or so, but they hold the variance of the output 2x
minus the estimate of x, in one run whose two noises are the same sequence. So each is shown twice:
as the paper computed it, and with the real estimation error. For noise orders of -0.4 and below
the colored-noise filter is then worse than the plain one. The optimal filter is always better.
"""

from __future__ import annotations

import warnings

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.sierociuk import figures, tables
from cascadence.gallery.sierociuk.experiments import Experiments


def reproduce(exhibit: Exhibit) -> None:
    lab = Experiments(exhibit)
    with warnings.catch_warnings():
        # That divergence is part of what is on show.
        warnings.filterwarnings("ignore", ".*filter diverges", cs.CascadenceWarning)
        figures.constant_order(exhibit, lab)
        figures.variable_order(exhibit, lab)
        real = tables.show(exhibit, lab)
    figures.summary(exhibit, real[1] + real[2])
