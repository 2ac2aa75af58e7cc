"""The multiplicative error model (Engle and Gallo, 2006), alone or pooled.

``E[RV[t]] = m[t] = (1 - alpha - beta) mean(RV) + alpha RV[t-1] + beta m[t-1]``. Its quasi-likelihood is that of a
GARCH on the root of RV with no mean taken out.
"""

from typing import ClassVar, Literal

import numpy as np

from volcast.core.models.base import Sample
from volcast.core.models.garch.targeted import TargetedGarch
from volcast.core.models.garch.targeted_model import TargetedModel


class Mem(TargetedModel):
    family = "mem"
    reads = "proxy"
    pooled_names = ("panel_mem",)
    summaries: ClassVar = {
        "mem": "Multiplicative error model on the proxy, with its mean targeted",
        "panel_mem": "MEM with one alpha and beta for the pool",
    }

    name: Literal["mem", "panel_mem"]

    def recursion(self, sample: Sample) -> TargetedGarch:
        windows = sample.windows
        roots = windows.with_values(np.sqrt(windows.values), np.sqrt(windows.scale))
        return TargetedGarch(roots, np.zeros(len(sample)), windows.scale * windows.mean, asymmetric=False)
