"""A strategy on a server."""

import pandas as pd

from volcast.operations.common.schemas import Json
from volcast.python.bodies import plain
from volcast.python.connection import Connection, segment
from volcast.python.keywords import Day
from volcast.python.results import Portfolio, columns_of, frame_of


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
