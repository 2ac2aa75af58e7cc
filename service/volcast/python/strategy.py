"""A strategy on a server."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from volcast.operations.common.schemas import Json
from volcast.operations.forecasting.risk import level_columns
from volcast.python import plots
from volcast.python.bodies import plain, plain_body
from volcast.python.connection import Connection, segment
from volcast.python.keywords import ById, Day
from volcast.python.results import Portfolio, Result, Wealth, columns_of, frame_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Performance(Wealth):
    _unprinted = ("gross_return", "turnover", "cost")

    def _notes(self) -> list[str]:
        record = self.answer["returns"] or {}
        names = ("annual_return", "volatility", "predicted_volatility", "max_drawdown")
        figures = [f"{name} {record[name]:.4f}" for name in names if record.get(name) is not None]
        return [f"In all: {', '.join(figures)}"] * bool(figures) + super()._notes()


class _Orders(Result):
    _unprinted = ("price_date", "shares_before", "shares_after")

    def _notes(self) -> list[str]:
        return ["Cost {cost:,.2f}, cash after {cash_after:,.2f}".format(**self.answer), *super()._notes()]

    def _draw(self, axes: "Axes") -> None:
        signed = self["value"].abs() * self["side"].map({"buy": 1, "sell": -1})
        plots.bars(axes, signed.set_axis(self["id"]).sort_values(key=abs)[::-1], "Bought, or sold", percent=False)


class _BookRisk(Result):
    def _draw(self, axes: "Axes") -> None:
        plots.bars(axes, self.set_index("horizon_end").filter(regex="at_risk|shortfall"), "Loss, by horizon")


class Strategy:
    """A standing portfolio, from `Client.put_strategy` or `Client.strategy`. Each method asks the server anew."""

    def __init__(self, server: Connection, name: str) -> None:
        self._server, self._path, self.name = server, f"/v1/strategies/{segment(name)}", name

    def describe(self) -> Json:
        """Its definition, its `last_rebalance`, and what its schedule is waiting for."""
        return self._server.json("GET", self._path)

    def rebalance(
        self,
        as_of: Day | None = None,
        force: bool = False,
        data_version: int | None = None,
        progress: bool | None = None,
    ) -> Portfolio:
        """Publishes the weights of the last day with data by `as_of`. A day that is published gives the same again."""
        body = plain({"as_of": as_of, "force": force, "data_version": data_version})
        job = self._server.start(f"{self._path}/rebalances", body, self._server.result)
        return _portfolio(job.result(progress=progress))

    def weights(self, as_of: Day | None = None) -> Portfolio:
        """Those in force on that day, by default the latest, as they were published."""
        return _portfolio(self._server.json("GET", f"{self._path}/weights", {"as_of": plain(as_of)}))

    def run_day(self, as_of: Day | None = None, force: bool = False, progress: bool | None = None) -> Result:
        """Stores that day's forecasts and the risk of the weights in force, without rebalancing, and gives the risk."""
        body = plain({"as_of": as_of, "force": force})
        done = self._server.start(f"{self._path}/daily-runs", body, self._server.result).result(progress=progress)
        return self.risk(done["as_of"])

    def risk(self, as_of: Day | None = None) -> Result:
        """A row for each horizon: the volatility, value at risk and expected shortfall last published by that day."""
        answer = self._server.json("GET", f"{self._path}/risk", {"as_of": plain(as_of)})
        risk, levels = answer["risk"], level_columns((), answer["risk"]["risk_levels"])
        answer["warnings"] += [row for row in risk["warnings"] if row not in answer["warnings"]]
        rows = [row | {name: row[field][at] for name, (field, at) in levels.items()} for row in risk["horizons"]]
        return _BookRisk._of(answer, columns_of(("horizon_start", "horizon_end", "volatility", *levels), rows))

    def performance(self, **query: Any) -> Result:
        """The live record, with a row for each day. `answer` has its `returns`, `forecasts`, `risk` and `review`.

        The keywords are the query of GET /v1/strategies/{name}/performance, such as `start`, `end` and `cost_bps`.
        """
        from volcast.operations.strategies.record.schemas import DAY_COLUMNS

        answer = self._server.json("GET", f"{self._path}/performance", plain(query))
        return _Performance._of(answer, columns_of(DAY_COLUMNS, answer["days"]))

    def orders(self, positions: ById | pd.DataFrame | None = None, **keywords: Any) -> Result:
        """The orders that lead from `positions`, in shares, and `cash` to the weights in force. Nothing is sent on.

        The other keywords are the fields of POST /v1/strategies/{name}/orders, such as `value` and `lot_size`.
        """
        from volcast.operations.strategies.orders.schemas import ORDER_COLUMNS, OrderRequest

        body = plain_body(OrderRequest, keywords if positions is None else keywords | {"positions": positions})
        answer = self._server.json("POST", f"{self._path}/orders", json=body, repeatable=True)
        return _Orders._of(answer, columns_of(ORDER_COLUMNS, answer["orders"]))

    def rebalances(self) -> pd.DataFrame:
        """Latest first, whether published, withdrawn, under way or failed."""
        return frame_of(self._server.every(f"{self._path}/rebalances", "rebalances"))

    def withdraw(self, as_of: Day, reason: str) -> Json:
        """That day's rebalance stays on record, and is no longer in force."""
        path = f"{self._path}/rebalances/{segment(plain(as_of))}/withdraw"
        return self._server.json("POST", path, json={"reason": reason})

    def delete(self) -> None:
        """Removes it with all its rebalances."""
        self._server.json("DELETE", self._path)

    def __repr__(self) -> str:
        return f"<Strategy {self.name} at {self._server.address}>"


def _portfolio(answer: Json) -> Portfolio:
    from volcast.operations.portfolios.live import PORTFOLIOS

    return Portfolio._of(answer, columns_of(*PORTFOLIOS.table(answer)))  # type: ignore[arg-type]
