import numpy as np
import pytest

from volcast.core.base.flags import flag_names
from volcast.core.data.daily import IMPLIED, DailyTable
from volcast.core.data.panel import Panel
from volcast.core.engine.implied import implied_flags
from volcast.core.screening.assets import asset_of

DAYS = np.busday_offset("2022-01-03", np.arange(200)).astype(np.int64)
RANDOM = np.random.default_rng(0)
RETURNS, SOUND = RANDOM.normal(0, 0.01, 200), 0.25 * np.exp(np.cumsum(RANDOM.normal(0, 0.02, 200)))


def table(rows, factor=None, value=None, **columns):
    values = SOUND.copy()
    values[rows] = values[rows] * factor if value is None else value
    return DailyTable(DAYS, {"return": RETURNS, IMPLIED: values, **columns})


def seen(given, row):
    """The values up to a row, and its flags, as known on its day."""
    asset = asset_of(given).as_known_on(DAYS[row])
    return asset.columns[IMPLIED][: row + 1], flag_names(int(implied_flags(Panel([asset]), np.array([row]))[0]))


FAULTS = {
    "zero": table(150, value=0.0),
    "negative": table(150, value=-1.0),
    "halved for a day": table(150, 0.5),
    "percent from then on": table(slice(150, None), 100),
    "percent up to then": table(slice(None, 150), 100),
    "daily from then on": table(slice(150, None), 252**-0.5),
    "frozen": table(slice(150, None), value=SOUND[149]),
    "spike": table(149, 2.5),
}


@pytest.mark.parametrize("given", FAULTS.values(), ids=FAULTS)
def test_a_bad_value_is_flagged_and_never_passes_for_a_fall(given):
    assert "screened" in seen(given, 150)[1]
    for row in (150, 151, 160):
        values = seen(given, row)[0]
        assert np.abs(np.diff(np.log(values[~np.isnan(values)]))).max() < 0.1


@pytest.mark.parametrize("given", FAULTS.values(), ids=FAULTS)
def test_no_verdict_rests_on_later_days(given):
    for row in range(148, 157):
        cut = seen(given.between(None, DAYS[row]), row)
        np.testing.assert_array_equal(seen(given, row)[0], cut[0])
        assert seen(given, row)[1] == cut[1]


def test_a_rise_counts_at_once_and_a_fall_once_it_is_borne_out():
    assert seen(table(slice(150, None), 2.5), 150)[0][-1] == 2.5 * SOUND[150]
    assert seen(table(slice(150, None), 2.5), 150)[1] == ("suspect_data",)
    np.testing.assert_array_equal(seen(table(slice(150, None), 0.5), 151)[0][-2:], [np.nan, SOUND[151] / 2])
    accepted = np.where(np.arange(200) == 150, 1.0, np.nan)
    assert seen(table(slice(150, None), 0.2, accepted=accepted), 151)[0][-2:].tolist() == list(0.2 * SOUND[150:152])


def test_sound_values_pass_untouched_and_ones_that_stop_are_flagged():
    np.testing.assert_array_equal(seen(table(0, 1), 199)[0], SOUND)
    stopped = table(slice(150, None), value=np.nan)
    assert [seen(stopped, row)[1] for row in (149, 150, 151)] == [(), ("gaps",), ("gaps",)]


def test_values_that_come_back_from_a_gap_are_flagged_until_their_mean_has_caught_up():
    week, short = table(slice(145, 150), value=np.nan), table(slice(146, 150), value=np.nan)
    assert [seen(week, row)[1] for row in (144, 150, 159, 160)] == [(), ("gaps",), ("gaps",), ()]
    assert seen(short, 150)[1] == ()


def test_a_late_start_is_no_gap_whatever_asset_comes_before():
    panel = Panel([asset_of(table(0, 1)), asset_of(table(slice(None, 150), value=np.nan))])
    assert implied_flags(panel, np.array([199, 352])).tolist() == [0, 0]


@pytest.mark.parametrize(("factor", "kept"), [(5, 5), (0.25, 0.25), (252**-0.5, 1), (100, 1)])
def test_a_crisis_during_a_long_gap_is_not_taken_for_another_measure(factor, kept):
    given = table(slice(130, None), np.where(np.arange(130, 200) < 150, np.nan, factor))
    assert seen(given, 199)[0][-1] == pytest.approx(kept * SOUND[199], rel=0.25)


def test_a_day_with_nothing_else_is_no_day_of_the_asset():
    holiday = np.where(np.arange(200) == 100, np.nan, RETURNS)
    assert DAYS[100] not in asset_of(DailyTable(DAYS, {"return": holiday, IMPLIED: SOUND})).days


def test_one_repeat_is_flagged_only_on_its_day():
    given = table(150, value=SOUND[149])
    assert [seen(given, row)[1] for row in (150, 151)] == [("screened",), ()]


def test_between_weekly_prices_a_value_may_move_as_far_as_the_vix_has():
    # From 17.1 to 40.1 in the last week of February 2020. The days between the prices have a value too.
    weekly = np.where(np.arange(200) % 5 == 4, RETURNS, np.nan)

    def flags(factor):
        given = DailyTable(DAYS, {"return": weekly, IMPLIED: SOUND * np.where(np.arange(200) >= 197, factor, 1)})
        return flag_names(int(implied_flags(Panel([asset_of(given)]), np.array([39]))[0]))

    assert [flags(factor) for factor in (40.1 / 17.1, 0.62, 3.5, 0.45)] == [(), (), ("suspect_data",), ("screened",)]
