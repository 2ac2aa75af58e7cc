"""A large run divided by assets into shards, of which a process holds one at a time.

A shard is an ordinary run of its own assets. What it needs of the others comes with it: the calendar of them all, the
drawn members that pooled models learn from, and the drawn peers. So no shard waits for another.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
from pydantic import BaseModel
from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_day
from volcast.core.data.marks import NO_CLOSE
from volcast.core.data.panel import Asset, Panel
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.draw import Draw
from volcast.operations.forecasting.inputs import FOREVER, NOTHING, Inputs, Spell, Survey, load_inputs, most_undivided
from volcast.operations.forecasting.limits import check_loaded_days
from volcast.operations.forecasting.requests import StudyRequest
from volcast.store.market import Extent, read_days, read_extents
from volcast.store.results import Part
from volcast.store.universes import count_members
from volcast.store.versions import pinned_version

_DAYS_AN_ASSET = 2000  # One with a longer history takes up more of its shard.
_SURVEYED_AT_ONCE = 500


class Division(BaseModel):
    """Stored in a job's plan, so that no worker's settings have a say in it."""

    bounds: list[int]
    """Shard n has the assets ``ids[bounds[n] : bounds[n + 1]]``."""
    survey: Survey

    @property
    def count(self) -> int:
        return len(self.bounds) - 1


class _NotLoaded(Panel):
    def __init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A divided run has no panel of all its assets, and so no `{name}`.")


class Shards:
    """`outline` is the whole run's inputs, without the assets' data."""

    def __init__(self, service: Service, request: StudyRequest, version: int | None, division: Division | None) -> None:
        self.service, self.request, self._given = service, request, division
        extents: dict[str, Extent] = {}

        def stand_ins(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, Asset]:
            extents.update(found := read_extents(connection, symbols, version))
            return dict.fromkeys(found, NOTHING)

        self.outline = outline = load_inputs(service, request, None, version, load=stand_ins)
        self.version = outline.data_version or 0
        self._stored_as = [outline.renamed.get(name, name) for name in outline.ids]
        first, last, self._rows = np.array([extents.get(name, (FOREVER, FOREVER, 0)) for name in self._stored_as]).T
        outline.study = replace(outline.study, panel=_NotLoaded())
        # No method, or a cycle would keep a shard's data until the next full collection.
        self._assets = partial(_assets, service, self._stored_as, self.version, request.screen)
        outline.draw = Draw(outline.ids, first, last, self._assets)
        outline.survey = division.survey if division else None
        self._last: tuple[object, Inputs] | None = None

    @staticmethod
    def plan(service: Service, request: StudyRequest, version: int | None, obstacle: str = "") -> "Shards | None":
        """None for a run that is small, or cannot be divided. An `obstacle` says why the caller's work cannot."""
        if request.series or service.given_assets is not None:
            return None
        most, count = most_undivided(service.settings), len(request.tickers or ())
        if request.universe or request.pool:
            with service.database.read() as connection:
                if version is None or request.data_version is not None:
                    version = pinned_version(connection, request.data_version)
                count += sum(count_members(connection, n, version) for n in {request.universe, request.pool} if n)
        if count <= most or len((shards := Shards(service, request, version, None)).outline.ids) <= most:
            return None
        if obstacle := obstacle or _obstacle(request, len({spell.id for spell in shards.outline.pool}) > most):
            check_loaded_days(service.settings, int(shards._rows.sum()), obstacle)
            return None
        shards.outline.survey = shards.division.survey
        return shards

    @cached_property
    def division(self) -> Division:
        if self._given:
            return self._given
        sizes = np.maximum(self._rows[: len(self.outline.position)], _DAYS_AN_ASSET).cumsum()
        count = math.ceil(sizes[-1] / (_DAYS_AN_ASSET * self.service.settings.shard_assets))
        ends = sizes.searchsorted(sizes[-1] * np.arange(1, count + 1) // count, side="right")
        witnesses = self._load(*self._witnesses())
        panel = witnesses.study.panel
        survey = Survey(
            calendar=witnesses.calendar.tolist(),
            sessions=panel.calendar(len(panel)).tolist(),
            latest_day=witnesses.latest_day(),
        )
        return Division(bounds=np.union1d(0, ends).tolist(), survey=survey)

    def load(self, number: int, days: DayArray) -> Inputs:
        """One shard, for origins on these days. The last is kept, since the next origin often draws the same pool."""
        key = number, self.drawn(days)
        if (last := self._last) is None or last[0] != key:
            last = self._last = None
            start, stop = self.division.bounds[number : number + 2]
            last = self._last = key, self.some(self.outline.ids[start:stop], key[1])
        return last[1]

    def placed(self, number: int, part: Part) -> Part:
        """A shard's results, with its assets numbered as in the whole run."""
        cases = replace(part.results.cases, asset=part.results.cases.asset + self.division.bounds[number])
        return replace(part, results=replace(part.results, cases=cases))

    def drawn(self, days: DayArray) -> frozenset[str]:
        """The members of the pool that some model learns from on one of these days."""
        outline = self.outline
        if not outline.pool_sizes:
            return frozenset()
        pool = outline.members(days).pool
        if (size := max(outline.pool_sizes)) == math.inf:
            return frozenset(outline.ids[asset] for asset in np.flatnonzero(pool.any(axis=0)).tolist())
        draws = (outline.draw.first(int(size), members, day) for members, day in zip(pool, days.tolist(), strict=True))
        return frozenset(outline.ids[asset] for draw in draws for asset in draw)

    def some(self, ids: Collection[str], pool: Collection[str] = ()) -> Inputs:
        """The inputs of these assets, as a part of the whole run."""
        inputs, survey = self._load(ids, pool), self.division.survey
        study = replace(inputs.study, sessions=np.array(survey.sessions, dtype=np.int64))
        return replace(inputs, study=study, survey=survey, whole=self.outline)

    def _load(self, ids: Collection[str], pool: Collection[str]) -> Inputs:
        wanted, members = self._spells
        spells = [one for name in ids for one in wanted[name]], [one for name in sorted(pool) for one in members[name]]
        return load_inputs(self.service, self.request, None, self.version, spells=spells)

    @cached_property
    def _spells(self) -> tuple[dict[str, list[Spell]], dict[str, list[Spell]]]:
        wanted, pool = defaultdict[str, list[Spell]](list), defaultdict[str, list[Spell]](list)
        for by_id, spells in ((wanted, self.outline.wanted), (pool, self.outline.pool)):
            for spell in spells:
                by_id[spell.id].append(spell)
        return dict(wanted), dict(pool)

    def _witnesses(self) -> tuple[list[str], list[str]]:
        """A few of the request's assets, and of the pool's others, that have the calendar and last day of them all.

        Only dates are read, but for an asset with a day on which none that joined as early is quoted.
        """
        ids, wanted, day_one = self.outline.ids, self._spells[0], to_day(date.min)
        joins = np.array([min(one.start for one in wanted[name]) if name in wanted else FOREVER for name in ids])
        first_join = np.full(to_day(date.max) + 1 - day_one, FOREVER + 1, dtype=np.int32)
        order, chosen, last_unclosed = np.lexsort((-self._rows, joins)).tolist(), {ids[0]}, -FOREVER
        for start in range(0, len(order), _SURVEYED_AT_ONCE):
            some = order[start : start + _SURVEYED_AT_ONCE]
            with self.service.database.read() as connection:
                stored = read_days(connection, [self._stored_as[position] for position in some], self.version)
            for position in some:
                days, join = stored.get(self._stored_as[position]), joins[position]
                if days is None or (first_join[days - day_one] <= join).all():
                    continue
                own = Panel(self._assets([position]))
                quoted, unclosed = own.calendar(1) - day_one, own.days[own.rows_marked(NO_CLOSE)].max(initial=-FOREVER)
                if (first_join[quoted] > join).any() or (join < FOREVER and unclosed > last_unclosed):
                    chosen.add(ids[position])
                    first_join[quoted] = np.minimum(first_join[quoted], join)
                    last_unclosed = max(last_unclosed, unclosed)
        return sorted(chosen & wanted.keys()), sorted(chosen - wanted.keys())


def _assets(service: Service, symbols: list[str], version: int, screen: bool, positions: list[int]) -> list[Asset]:
    chosen = [symbols[position] for position in positions]
    with service.database.read() as connection:
        assets = service.load_assets(connection, sorted(chosen), version, screen)
    return [assets[symbol] for symbol in chosen]


def _obstacle(request: StudyRequest, has_large_pool: bool) -> str:
    if request.combinations:
        return "`combinations` are weighted by their losses on all the assets. Leave them out"
    whole = [model.label for model in request.models if request.members_for(model) == math.inf]
    if whole and has_large_pool:
        return f"{listed(whole)} would learn from the whole pool. Set `pool_size`, or name a smaller `pool`"
    return ""
