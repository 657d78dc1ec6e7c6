"""Friedrich and Ament: reduced filters in a sensor and actuator network

From "Model Order Reduction and Distribution for Efficient State Estimation in Sensor and Actuator
Networks" (2022).

A heated rod of 100 elements is estimated by three filters of six states, one for each actuator and
its sensor. The paper gives no inputs, noises or errors, so those here are our own, and each scheme
is used in a corrected form. The paper's rod conducts so little heat that its three pairs do not
feel each other. The schemes are therefore compared on a rod that conducts 100 times better, too.
"""

from __future__ import annotations

from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.friedrich import cooling, figures, tables


def reproduce(exhibit: Exhibit) -> None:
    rod = exhibit.load("rod.yaml")
    coupled = rod.with_(p1=0.043, p2=0.043, drive=10)
    figures.rods(exhibit, rod, coupled)
    cooling.show(exhibit)
    figures.hankel_values(exhibit, rod)
    figures.local_estimates(exhibit, rod)
    figures.fused_estimates(exhibit, rod)
    figures.messages(exhibit, rod)
    figures.subspace_estimates(exhibit, rod)
    tables.energy(exhibit, rod)
    tables.schemes(exhibit, {"paper's rod": rod, "coupled rod": coupled})
