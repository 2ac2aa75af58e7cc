"""Harmless cells load, faults come all at once with their options, and `on_error=skip` keeps exactly what is sound."""

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import FIELDS, assert_holds, prices, zipped
from tests.ingest.market.test_desk_files import codes
from tests.ingest.market.test_vendors import refusal
from tests.ingest.reading.test_file_forms import read
from volcast.core.base.calendar import iso_dates

LONG = prices()


def spoilt(**cells):
    frame = LONG.assign(date=LONG.date.dt.strftime("%F")).astype(object)
    for name, changes in cells.items():
        for row, value in changes.items():
            frame.loc[row, name] = value
    return frame


def without(**rows):
    return LONG.assign(**{name: LONG[name].mask(LONG.index.isin(own)) for name, own in rows.items()})


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ({"open": {50: 0}}, "non_positive_price"),
        ({"high": {0: 0}, "low": {134: 0.0}}, "non_positive_price"),
        ({name: {7: 0} for name in FIELDS[:4]}, "non_positive_price"),
        ({"volume": {3: -1, 99: -999}}, "missing_code"),
    ],
)
def test_a_placeholder_is_a_missing_cell(cells, code):
    data = read(spoilt(**cells).to_csv(index=False))
    assert_holds(data.tables, without(**{name: list(rows) for name, rows in cells.items()}))
    assert (codes(data), data.skipped) == ([code], [])


def test_rows_that_do_not_conflict_are_merged():
    halves = [LONG[5:9].assign(close=np.nan), LONG[5:9].assign(open=np.nan)]
    data = read(pd.concat([LONG.drop(index=range(5, 9)), *halves, LONG[40:60]]).to_csv(index=False))
    assert_holds(data.tables, LONG)
    assert "repeated_rows" in codes(data)
    overlapping = zipped({"a.csv": LONG[:70].to_csv(index=False), "b.csv": LONG[60:].to_csv(index=False)})
    assert_holds(read(overlapping).tables, LONG)


def test_every_fault_is_listed_and_skipping_keeps_the_rest():
    frame = spoilt(
        close={2: -30, 50: "about 11", 51: "inf"},
        low={2: -35},
        volume={100: -7},
        date={10: "2023-02-30", 11: "", 60: "soon"},
        symbol={120: ""},
    )
    lines = pd.concat([frame, frame[20:21].assign(open=1.5)]).to_csv(index=False).splitlines()
    lines[71] += ",7"
    content = "\n".join([*lines, "2023-03-07,LOW,1", ""])
    error = refusal(content)
    faults = error.context["faults"]
    assert sorted((fault["row"], fault["code"]) for fault in faults) == [
        *[(4, "non_positive_price")] * 2,
        *[(12, "invalid_date"), (13, "invalid_date"), (52, "invalid_number"), (53, "not_finite")],
        *[(62, "invalid_date"), (72, "ragged_row"), (102, "negative_value"), (122, "invalid_symbol")],
        *[(137, "duplicate_dates"), (138, "ragged_row")],
    ]
    assert all(fault["option"] for fault in faults)
    assert all(words in error.detail for words in ("12 faults", "-30", "-35", "about 11", "`on_error=skip`"))
    assert {fault["symbol"] for fault in faults if fault["row"] in (52, 53, 62)} == {"NA"}

    data = read(content, on_error="skip")
    assert_holds(data.tables, without(close=[2, 50, 51], low=[2], volume=[100]).drop(index=[10, 11, 20, 60, 70, 120]))
    assert [fault.detail for fault in data.skipped] == [fault["detail"] for fault in faults]
    assert "skipped_data" in codes(data)


def test_the_options_named_in_one_answer_are_all_that_the_file_needs():
    content = "date;close;return\n" + "".join(
        f"0{day}/02/2023;1,23{day};{change}\n" for day, change in enumerate([1, -2, 3, "gone", -1, 2], 1)
    )
    faults = refusal(content, None).context["faults"]
    assert {fault["option"] for fault in faults} == {"date_format", "decimal", "missing", "symbol", "units=percent"}
    assert refusal(content, None, on_error="skip").context["faults"] == faults
    table = read(content, date_format="dmy", decimal=",", missing="gone", symbol="A", units="percent").tables["A"]
    assert (iso_dates(table.days)[0], table.columns["close"][0], table.columns["return"][0]) == (
        "2023-02-01",
        1.231,
        0.01,
    )
    wide = refusal("date,KO,PG\n01/02/2023,1,x\n02/02/2023,2,3\n03/02/2023,2,3\n").context["faults"]
    assert [fault["option"] for fault in wide] == ["field", "date_format", "missing"]


def returns_of(sizes):
    random = np.random.default_rng(2)
    frames = [
        LONG[:45][["date"]].assign(symbol=f"S{n}", ret=random.normal(0, size, 45)) for n, size in enumerate(sizes)
    ]
    return pd.concat(frames).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (returns_of([1, 1.5, 2, 0.05]), "unlikely_units"),
        ("date,close\n13/01/2023,1\n14/01/2023,1\n01/16/2023,2\n02/03/2023,2\n", "invalid_date"),
        ('date,close\n2023-01-13,1.5\n2023-01-16,1.6\n2023-01-17,"1,7"\n2023-01-18,"1,812"\n', "invalid_number"),
        ("date,close\n2023-01-13,-1\n", "non_positive_price"),
    ],
    ids=["a calm symbol in a file of percents", "two orders of dates", "two decimal marks", "nothing left"],
)
def test_skipping_never_keeps_what_the_fault_puts_in_doubt(content, code):
    assert refusal(content, on_error="skip").code == code


def test_one_symbol_or_one_file_of_many_can_be_skipped():
    data = read(returns_of([0.01] * 19 + [1]), on_error="skip")
    assert (len(data.tables), [(fault.symbol, fault.code) for fault in data.skipped]) == (
        19,
        [("S19", "unlikely_units")],
    )
    data = read(zipped({"a.csv": "oops", "b.csv": LONG.to_csv(), "c.csv": "date,x\n2024-01-02,1"}), on_error="skip")
    assert_holds(data.tables, LONG)
    assert [fault.code for fault in data.skipped] == ["missing_column", "missing_field"]


def test_a_flood_of_faults_is_counted_and_not_all_listed():
    frame = prices([f"S{number}" for number in range(30)])
    error = refusal(frame.assign(low=-1.5).to_csv(index=False))
    assert sum(fault["count"] for fault in error.context["faults"]) == 30 * 45
    assert len(error.context["faults"]) < 300
    assert len(error.detail) < 2000
