import json
from datetime import date

import pytest

from volcast.core.base.errors import InputError
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.market.universes import Member, read_members


def read(content):
    return read_members(content.encode(), ReadOptions())


@pytest.mark.parametrize(
    "content",
    [
        "KO\nna\nTIC\n",
        "ko, NA, tic",
        "Ticker\r\nKO\r\nNA\r\n\r\nTIC\r\nKO\r\n",
        "# my list\nKO\nNA\nTIC\nSource: made up\n",
        "Watch list\n\nName;Symbol\nOne, Inc.;KO\nTwo;NA\nThree;TIC\n",
        '["KO", "NA", "TIC"]',
        '{"members": ["KO", {"symbol": "NA"}, "TIC"]}',
    ],
)
def test_lists_of_tickers(content):
    assert read(content).members == [Member("KO"), Member("NA"), Member("TIC")]


def test_spells_and_sectors():
    expected = [
        Member("KO", date(2001, 3, 19), date(2005, 2, 1), "Health Care"),
        Member("KO", date(2008, 4, 2), None, "Health Care"),
        Member("V"),
    ]
    text = "Ticker,From,To,GICS Sector\nKO,19/03/2001,2005-02-01,Health Care\n"
    text += "KO,02/04/2008,9999-12-31,health  care\nV,,,n/a"
    records = [{**vars(member)} for member in expected]
    assert read(text).members == expected
    assert read(json.dumps({"members": records}, default=str)).members == expected


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("symbol,start,end\nKO,2005-01-01,2001-01-01", "invalid_date"),
        ("symbol,start\nKO,someday", "invalid_date"),
        ("symbol,sector\n,Energy", "invalid_symbol"),
        ("a,b\nKO,1\nPG,2", "missing_column"),
        ("symbol\n", "no_data"),
        ("date,ticker\n2020-01-31,KO\n2020-01-31,X\n2020-02-28,KO\n", "ambiguous_column"),
        ('date,tickers\n2020-01-31,"KO,X"\n', "invalid_symbol"),
    ],
)
def test_refusals(content, code):
    with pytest.raises(InputError) as caught:
        read(content)
    assert caught.value.code == code


def test_a_spell_given_in_months_runs_to_the_end_of_the_last():
    members = read("Symbol,Date added,Date removed\nKO,2020-01,2021-03\n").members
    assert members == [Member("KO", date(2020, 1, 1), date(2021, 3, 31))]


@pytest.mark.parametrize(
    ("content", "symbols", "code"),
    [
        ("Ticker\nKO\nBRK B US Equity\n", ["KO", "BRK B US EQUITY"], "unusual_symbols"),
        ("SYM\nKO\n", ["KO"], "header_guessed"),
        ("KO\n*PG\nV\n", ["KO", "V"], "skipped_rows"),
    ],
)
def test_no_member_is_dropped_unsaid(content, symbols, code):
    data = read(content)
    assert ([member.symbol for member in data.members], [notice.code for notice in data.warnings]) == (symbols, [code])


def test_real_lists(real_data):
    spells = read_members((real_data / "sp500_membership.csv.gz").read_bytes(), ReadOptions()).members
    sectors = read_members((real_data / "sp500_sectors.csv.gz").read_bytes(), ReadOptions()).members
    assert all(member.start for member in spells)
    assert (len(sectors), len({member.sector for member in sectors})) == (500, 11)
