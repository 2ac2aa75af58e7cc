"""In a large run, the few assets that stand for all the others, so that no flag depends on how the run is divided."""

import numpy as np

from volcast.core.base.arrays import DayArray, IntArray
from volcast.core.data.batch import Batch
from volcast.core.data.panel import Panel


def drawn_peers(batch: Batch, origin: int, days: DayArray) -> tuple[Panel, IntArray]:
    """A panel of that origin's peers as they were known on each day, and their last rows [day, peer], or -1."""
    peers = batch.origins.peers[origin]
    peer, day = np.tile(np.arange(len(peers)), len(days)), np.repeat(days, len(peers))
    panel, view = batch.shared(("peers", origin), lambda: Panel(peers)).as_known(peer, day)
    return panel, panel.rows_on(view, day).reshape(len(days), len(peers))
