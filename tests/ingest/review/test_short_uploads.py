import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, upload

DAYS = pd.bdate_range("2021-01-04", periods=61).strftime("%Y-%m-%d")


@pytest.mark.parametrize(
    ("usual", "sent", "is_doubted"),
    [(0.02, -0.12, False), (0.02, 0.9, True), (0.0005, 0.05, True), (0.02, 1e-5, False), (None, -0.12, True)],
)
def test_one_return_is_judged_by_the_stored_ones(api, usual, sent, is_doubted):
    if usual:
        upload(api, pd.DataFrame({"date": DAYS[:-1], "symbol": "A", "return": usual * np.sin(np.arange(1, 61))}))
    answer = upload(api, pd.DataFrame({"date": DAYS[-1:], "symbol": "A", "return": sent}))
    assert ("unlikely_units" in codes(answer["warnings"])) == is_doubted
