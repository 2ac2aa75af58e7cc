import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support.data import as_series, codes, estimates, forecasts, one_fit, refused, simulate, variances

FRAME = simulate(700, seed=1, every_measure=True)[["date", "symbol", "return", "rv", "bpv", "rq"]]
RV = 1e4 * FRAME.rv
ADDED = {"harq": np.sqrt(1e8 * FRAME.rq) * RV, "har_j": np.maximum(RV - 1e4 * FRAME.bpv, 0)}


def asked(frame, **request):
    return {"series": [as_series(frame, units="decimal")], "proxy": "rv", "horizons": [5], **request}


@pytest.mark.parametrize("name", ADDED)
def test_it_equals_statsmodels(api, name):
    rows = sm.add_constant(pd.concat([*(RV.rolling(lag).mean() for lag in (1, 5, 22)), ADDED[name]], axis=1).to_numpy())
    peer = sm.OLS(RV.rolling(5).mean().shift(-5).to_numpy(), rows, missing="drop").fit()
    assert list(estimates(one_fit(api, name, **asked(FRAME))).values()) == pytest.approx(peer.params.tolist())
    assert variances(api, models=[name], **asked(FRAME)) == pytest.approx(rows[-1] @ peer.params / 1e4)


@pytest.mark.parametrize(("name", "column"), [("harq", "rq"), ("har_j", "bpv")])
@pytest.mark.parametrize("factor", [1e4, 1e-4, 0.0])
@pytest.mark.parametrize("row", [400, 699])
def test_an_impossible_measure_is_set_aside_and_flagged(api, name, column, factor, row):
    faulty = FRAME.assign(**{column: FRAME[column].mask(FRAME.index == row, factor * FRAME[column])})
    answer = forecasts(api, models=[name], **asked(faulty))
    assert "screened" in codes(answer["warnings"]) & set(answer["forecasts"][0]["flags"])
    assert answer["forecasts"][0]["variance"] == pytest.approx(
        variances(api, models=[name], **asked(FRAME))[0], rel=0.1
    )


@pytest.mark.parametrize(("name", "column"), [("harq", "rq"), ("har_j", "bpv")])
@pytest.mark.parametrize("digits", [17, 2])
def test_a_measure_that_is_carried_forward_into_a_wild_day_is_set_aside_and_flagged(api, name, column, digits):
    clean, measures = FRAME.copy(), ["rv", "bpv", "rq"]
    clean.loc[699, measures] = clean.loc[698, measures].to_numpy() * [3, 3, 9]
    clean[column] = [float(f"{value:.{digits}g}") for value in clean[column]]
    faulty = clean.assign(**{column: clean[column].mask(clean.index == 699).ffill()})
    right, found = (forecasts(api, models=[name], **asked(frame))["forecasts"][0] for frame in (clean, faulty))
    assert "screened" in set(found["flags"]) - set(right["flags"])
    assert found["variance"] == pytest.approx(right["variance"], rel=0.1)


@pytest.mark.parametrize(("factor", "flags"), [(0.6, set()), (0.1, {"suspect_data"}), (0.01, {"screened"})])
def test_a_last_day_that_is_nearly_all_jump_is_flagged(api, factor, flags):
    faulty = FRAME.assign(bpv=FRAME.bpv.mask(FRAME.index == 699, factor * FRAME.rv))
    answer = forecasts(api, models=["har_j"], **asked(faulty))
    assert set(answer["forecasts"][0]["flags"]) - {"short_history"} == flags
    assert flags <= codes(answer["warnings"])


def test_quarticity_may_be_in_any_unit_but_bipower_variation_may_not(api):
    other = FRAME.assign(rq=1e8 * FRAME.rq, bpv=252 * FRAME.bpv)
    same, own = (variances(api, models=["harq"], **asked(frame)) for frame in (other, FRAME))
    assert same == pytest.approx(own)
    refused(api.post("/v1/forecasts", json=asked(other, models=["har_j"])), "missing_input", "units of `rv`")


def test_without_the_measure_it_is_named(api):
    refused(api.post("/v1/forecasts", json=asked(FRAME.drop(columns="rq"), models=["harq"])), "missing_input", "`rq`")
