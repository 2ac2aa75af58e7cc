"""The units of a few rows. Their size alone says little, but the asset's own history is a yardstick."""

import numpy as np

from volcast.core.base.errors import Notice
from volcast.core.data.daily import RETURN_COLUMNS, VARIANCE_COLUMNS, DailyTable
from volcast.ingest.market.units import FEW_VALUES
from volcast.ingest.review.audit import typical_size

_SHORT, _NEARBY = 20, 60
# Times the median size, which is about thirteen standard deviations. Percent for decimal is a hundred.
_LIMITS = dict.fromkeys(RETURN_COLUMNS, 20.0) | dict.fromkeys(VARIANCE_COLUMNS, 400.0)


def judge_short_upload(
    symbol: str, upload: DailyTable, stored: DailyTable | None, doubt: Notice | None
) -> list[Notice]:
    """`doubt` is the reader's, by fixed bounds. It stands if the upload is long, or too little is stored."""
    unsettled = [doubt] if doubt else []
    if not stored or len(upload) >= _SHORT:
        return unsettled
    near, is_settled = int(stored.days.searchsorted(upload.days[0])), True
    for name in (name for name in _LIMITS if name in upload.columns):
        old, new = stored.log_returns() if name == "return" else stored.column(name), upload.columns[name]
        usual = typical_size(old[max(near - _NEARBY, 0) : near + _NEARBY], _SHORT)
        ratio, is_settled = typical_size(new, 1) / usual, is_settled and not np.isnan(usual)
        # One small value proves nothing.
        if ratio > _LIMITS[name] or (ratio < 1 / _LIMITS[name] and np.count_nonzero(np.abs(new) > 0) >= FEW_VALUES):
            detail = (
                f"{symbol}: `{name}` is {ratio:.3g} times its usual size in the stored days. Check it, and `units`."
            )
            return [Notice("unlikely_units", detail)]
    return [] if is_settled else unsettled
