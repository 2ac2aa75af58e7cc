import numpy as np
import pytest

from tests.support.covariance import stocks
from tests.support.data import ok, upload
from tests.support.services import api_client


@pytest.fixture(scope="package")
def returns():
    """Twelve stocks to the end of 2021 and their index. One more listed lately, one very lately, and one has died."""
    frame = stocks(15, 700)[0].rename(columns={"A12": "LATE", "A13": "NEW", "A14": "DEAD"})
    frame["INDEX"] = frame.iloc[:, :12].mean(axis=1)
    frame.loc[:"2020-12-31", "LATE"] = frame.loc[:"2021-11-15", "NEW"] = frame.loc["2021-10-01":, "DEAD"] = np.nan
    return frame


@pytest.fixture(scope="package")
def client(tmp_path_factory, returns):
    """Universe `ten` has A0 to A9, in two sectors."""
    with api_client(tmp_path_factory.mktemp("risk")) as client:
        closes = (50 * np.exp(returns.cumsum())).rename_axis("date").reset_index()
        upload(client, closes.melt("date", var_name="symbol", value_name="close").dropna())
        members = [{"symbol": f"A{n}", "sector": ("Even", "Odd")[n % 2]} for n in range(10)]
        ok(client.put("/v1/universes/ten", json={"members": members}))
        yield client
