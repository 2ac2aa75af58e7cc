"""How uploads that change stored prices are read, on real stocks: ``python -m benchmarks.corrections``.

Each trial takes a random stock and day. An error is put into the stored prices and the true rows are sent, or the
stored prices are those of a download made just before a real dividend or a made-up split. Prices are in cents.
"""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from benchmarks.harness import DATA
from volcast.core.base.errors import ConflictError
from volcast.core.data.daily import DailyTable
from volcast.ingest.review.rebasing import reconcile

TRIALS, DAYS = 1000, 250
BAR = ("open", "high", "low", "close")
FORMS = {"one adjusted price": ("adj_close",), "adjusted bars": BAR, "bars and adj_close": (*BAR, "adj_close")}
SPLITS = [1.5, 2, 3, 4, 10, 20, 1 / 8]


def stocks():
    frame = pd.read_csv(DATA / "sp500_ohlcv.csv.gz", parse_dates=["date"]).dropna(subset=[*BAR, "adj_close"])
    for _, rows in frame[frame.adj_close > 5].groupby("symbol"):
        if len(rows) > 2 * DAYS:
            days = rows.date.to_numpy().astype("datetime64[D]").astype(np.int64)
            yield DailyTable(days, {name: rows[name].to_numpy() for name in (*BAR, "adj_close")})


def download(stock, form, first, stop, made_on, factor=1):
    """Rows `first` to `stop` as a vendor would have served them on row `made_on`."""
    cells = {name: column[first:stop] for name, column in stock.columns.items()}
    adjusted = cells["adj_close"] * stock.columns["close"][made_on] / stock.columns["adj_close"][made_on]
    scale = adjusted / cells["close"] if form == "adjusted bars" else 1
    columns = {name: adjusted if name == "adj_close" else cells[name] * scale for name in FORMS[form]}
    return DailyTable(stock.days[first:stop], {name: np.round(column * factor, 2) for name, column in columns.items()})


def outcome(stored, upload, truth, tolerance):
    try:
        merged = stored.overlaid(reconcile("X", upload, stored)[0])
    except ConflictError:
        return "refused"
    apart = max(np.abs(np.log(merged.columns[name] / cells)).max() for name, cells in truth.columns.items())
    return "right" if apart <= tolerance else "wrong"


def corrections(random, stock, form):
    stop = random.integers(DAYS, len(stock) - 1)
    first, error = stop - DAYS, 1 + random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.01), np.log(0.5)))
    cases = [("alone", day, 0, 0) for day in (first, first + 100, stop - 1)]
    cases += [("with a stored neighbour", *case) for case in ((first, 0, 1), (first + 100, 0, 1), (stop - 1, 1, 0))]
    for label, day, before, after in [*cases, ("with the next, new day", stop - 1, 0, 1)]:
        stored = download(stock, form, first, stop, stop, np.where(np.arange(first, stop) == day, error, 1))
        upload = download(stock, form, day - before, day + after + 1, stop)
        truth = download(stock, form, first, max(stop, day + after + 1), stop)
        yield f"An error, corrected {label}", outcome(stored, upload, truth, 0)


def restatements(random, stock, form):
    steps = np.diff(np.log(stock.columns["adj_close"] / stock.columns["close"]))
    ex_dates = [row for row in np.flatnonzero(steps > 0.002) + 1 if row > DAYS]
    events = [("split", random.integers(DAYS, len(stock)), random.choice(SPLITS))]
    for kind, row, ratio in events + ([("dividend", random.choice(ex_dates), 1)] if ex_dates else []):
        stored = download(stock, form, row - DAYS, row, row - 1, ratio)
        truth = download(stock, form, row - DAYS, row + 1, row)
        rounding = 0.01 * max(1, 1 / ratio) / min(cells.min() for cells in truth.columns.values())
        for overlap in (1, 2, 5):
            upload = download(stock, form, row - overlap, row + 1, row)
            yield f"A {kind}, with an overlap of {overlap}", outcome(stored, upload, truth, 2 * rounding)


def main():
    random, every = np.random.default_rng(0), list(stocks())
    counts = defaultdict(Counter)
    for _ in range(TRIALS):
        stock = every[random.integers(len(every))]
        for form in FORMS:
            for label, result in (*corrections(random, stock, form), *restatements(random, stock, form)):
                counts[label, form][result] += 1
    table = pd.DataFrame(counts).T.reindex(columns=["right", "refused", "wrong"]).fillna(0).astype(int)
    print(table.sort_index().to_string())


if __name__ == "__main__":
    main()
