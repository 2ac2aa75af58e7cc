"""The screen for an asset's own implied volatility."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.data.daily import IMPLIED, DailyTable


def implied_columns(table: DailyTable) -> dict[str, FloatArray]:
    """Positive, or missing."""
    if IMPLIED not in table.columns:
        return {}
    return {IMPLIED: np.where(table.columns[IMPLIED] > 0, table.columns[IMPLIED], np.nan)}
