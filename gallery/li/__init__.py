"""Li et al.: fusion of fractional filters with delayed sensors

From Electronics 14(18), 3745 (2025). Three sensors each see a sum of present and past states. Each
has its own filter, and a fusion center combines the three estimates.

The method works once its Theorem 3 is corrected, but the printed Table 1 does not come out, and no
filter for the stated model could give it. The signs in A are assumed. "Q = 2" can be read in two
ways: the tables show both, and the figures have Q = 2 I.
"""

from __future__ import annotations

from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.li import figures, table


def reproduce(exhibit: Exhibit) -> None:
    local, fusion = exhibit.load("local.yaml"), exhibit.load("fusion.yaml")
    figures.local_estimates(exhibit, local)
    figures.ensemble(exhibit, local)
    figures.fused_estimate(exhibit, fusion)
    figures.ellipses(exhibit, fusion)
    figures.failing_sensor(exhibit, fusion)
    table.show(exhibit, local, fusion)
