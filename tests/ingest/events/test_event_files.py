from datetime import date, timedelta

import pytest

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError
from volcast.core.data.events import NEVER
from volcast.ingest.common.options import EventOptions
from volcast.ingest.events.files import read_event_file
from volcast.ingest.events.merging import Announcement, merge_events

DAY = to_day(date(2024, 2, 13))


def read(text, **options):
    return read_event_file(text.encode(), EventOptions(**options)).by_symbol


@pytest.mark.parametrize(
    "text",
    [
        "symbol,name,reportDate,fiscalDateEnding,estimate\nKO,Coca-Cola,2024-02-13,2023-12-31,0.49\n",
        "fiscalDateEnding,reportedDate,Ticker\n2023-12-31,2024-02-13,KO\n",
        "tic,datadate,rdq\nKO,20231231,20240213\n",
        "Ticker;Period;Release date\nKO;2023-12-31;13.02.2024\n",
        "symbol,Earnings Date,type\nKO,2024-02-13 16:05:00-05:00,confirmed\n",
        '{"date": ["2024-02-13"], "symbol": ["KO"], "kind": [null]}',
        "KO,2024-02-13\n",
    ],
)
def test_the_day_of_the_report_is_found_and_never_the_end_of_its_period(text):
    assert read(text) == {"KO": [(DAY, "earnings", None)]}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("symbol,fiscalDateEnding\nKO,2023-12-31\n", "missing_column"),
        ("symbol,date,announcement_date\nKO,2024-02-13,2024-01-16\n", "ambiguous_column"),
        ("symbol,date\nKO,2024-02\n", "invalid_date"),
        ("symbol,date\nKO,2024-02-13\nPEP,\n", "invalid_date"),
        ("symbol,date,available_from\nKO,2024-02-13,soon\n", "invalid_date"),
        ("date\n2024-02-13\n", "missing_column"),
    ],
)
def test_what_cannot_be_told_is_refused(text, code):
    with pytest.raises(InputError) as raised:
        read(text)
    assert raised.value.code == code


def test_a_file_of_prices_is_no_file_of_reports():
    rows = "".join(f"{date(2024, 1, 1) + timedelta(n)},KO,{60 + n}\n" for n in range(30))
    with pytest.raises(InputError, match="every few days"):
        merge_events("KO", (), read("date,symbol,close\n" + rows)["KO"])


def merged(stored, *sent, today=None):
    return merge_events("KO", stored, [Announcement(DAY + d, "earnings", k and DAY + k) for d, k in sent], 21, today)


def spans(result):
    return [(e.day - DAY, e.known - DAY, None if e.withdrawn == NEVER else e.withdrawn - DAY) for e in result.events]


def test_a_file_of_vintages_moves_a_date_there_and_back_and_can_be_sent_again():
    sent = [(0, -30), (2, -20), (2, -15), (0, -10)]
    first = merged((), *sent)
    assert spans(first) == [(0, -30, -20), (0, -10, None), (2, -20, -10)]
    assert merged(first.events, *sent).events == first.events


def test_a_feed_that_sends_its_calendar_daily_never_makes_an_event_known_later():
    assert spans(merged(merged((), (0, -30)).events, (0, -5))) == [(0, -30, None)]


def test_a_moved_date_cannot_be_known_while_the_old_one_stood():
    moved = merged(merged((), (0, None)).events, (2, None), today=DAY - 5)
    assert spans(moved) == spans(merged(moved.events, (2, -40))) == [(0, -21, -5), (2, -5, None)]


def test_a_report_weeks_after_one_that_has_passed_is_another():
    assert spans(merged(merged((), (0, None)).events, (28, None), today=DAY + 3)) == [(0, -21, None), (28, 7, None)]


def test_odd_events_are_kept_with_a_warning():
    result = merged((), (0, None), (0, None), (4, None), (90, 95))
    assert spans(result) == [(0, -21, None), (4, -17, None), (90, 95, None)]
    assert {n.code for n in result.notices} == {"repeated_events", "weekend_events", "close_events", "known_afterwards"}
