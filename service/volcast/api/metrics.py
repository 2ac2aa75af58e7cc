"""Prometheus metrics. Those of requests are summed over the server's processes; the rest come from the database."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from threading import Lock

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from starlette.types import Scope

from volcast.api.siblings import Siblings
from volcast.core.base.errors import UnavailableError
from volcast.core.portfolio.record.traffic_light import LIGHTS
from volcast.operations.common.service import Service
from volcast.operations.runtime.monitoring import store_status
from volcast.operations.strategies.answers import Review

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_METHODS = ("GET", "POST", "PUT", "DELETE")
_GAUGES = {
    "queued_chunks": "Chunks of jobs that are not done.",
    "oldest_active_job_seconds": "Age of the oldest job that has not ended.",
    "job_failed_fits": "Forecasts that failed, in the backtests and rebalances that are kept.",
    "data_age_seconds": "Since the end of the latest day with market data.",
    "missed_rebalances": "Scheduled strategies whose due session closed over a day ago.",
    "scheduled_strategies": "Strategies that have a schedule.",
    "failed_strategies": "Scheduled strategies whose due rebalance has failed, or cannot be scheduled.",
    "missed_daily_runs": "Strategies whose daily run has failed, or whose session closed over a day ago.",
    "models_behind": "Strategies whose model has fallen behind the benchmark.",
    "red_lights": "Strategies whose value at risk has a red traffic light.",
    "calendar_unknown": "Whether a strategy is past the years for which its exchange's holidays are known.",
    "undelivered_webhooks": "Notices that were given up in about the last day.",
    "workers_alive": "Worker processes with a recent heartbeat.",
    "schedulers_alive": "Schedulers with a recent heartbeat.",
    "redis_up": "Whether Redis answers and takes writes.",
    "data_version": "The store's latest version.",
}


class Metrics(Collector):
    def __init__(self, service: Service, siblings: Siblings) -> None:
        self._service, self._siblings, self._registry = service, siblings, CollectorRegistry()
        # With several processes, each counts in a file of its own, which outlives it, and a scrape adds them up.
        own = None if siblings.metrics_folder else self._registry
        latency = Histogram(
            "volcast_request_seconds",
            "Time to answer.",
            ("method", "route", "status"),
            buckets=_BUCKETS,
            registry=own,
        )
        answers = Counter("volcast_cache_requests", "Cacheable requests.", ("result",), registry=own)
        self._failed = Counter(
            "volcast_failed_fits", "Live forecasts that failed or did not converge.", ("code",), registry=own
        )
        self._counted, self._counting = dict[str, int](), Lock()
        self._latency, self._answers = (
            cache(latency.labels),
            {result: answers.labels(result) for result in ("hit", "miss")},
        )
        if own:
            ProcessCollector(registry=own)
        else:
            MultiProcessCollector(self._registry, siblings.metrics_folder)  # type: ignore[no-untyped-call]
        self._registry.register(self)

    def observe(self, scope: Scope, status: object, cached: object, seconds: float) -> None:
        """By route, never by path: labels must not grow with what callers send."""
        route = scope["path"] if cached or "direct" in scope else getattr(scope.get("route"), "path", "other")
        self._latency(scope["method"] if scope["method"] in _METHODS else "other", route, str(status)).observe(seconds)
        if cached:
            self._answers[str(cached)].inc()
        self.count_failures()

    def count_failures(self) -> None:
        """Those that the service has noted since this was last called."""
        with self._counting:
            for code, number in list(self._service.failed_fits.items()):
                if more := number - self._counted.get(code, 0):
                    self._failed.labels(code).inc(more)
                    self._counted[code] = number

    def collect(self) -> Iterator[Metric]:
        if self._siblings.metrics_folder:
            yield from _by_process(self._siblings.pids)
        try:
            status = store_status(self._service)
        except UnavailableError:
            status = None
        yield GaugeMetricFamily("volcast_database_up", "Whether the database answered.", float(status is not None))
        if status:
            jobs = GaugeMetricFamily("volcast_jobs", "Jobs that are kept.", labels=["status"])
            for name, number in status["jobs"].items():
                jobs.add_metric([name], number)
            yield jobs
            yield from _by_strategy(status["reviews"])
            yield from (
                GaugeMetricFamily(f"volcast_{k}", text, float(status[k]))
                for k, text in _GAUGES.items()
                if status[k] is not None
            )

    def render(self) -> bytes:
        self.count_failures()
        return generate_latest(self._registry)


def _by_process(pids: Iterable[int]) -> Iterable[Metric]:
    """The usual `process_` metrics, labelled with each one's place."""
    families: dict[str, Metric] = {}
    for place, pid in enumerate(pids):
        for own in ProcessCollector(pid=partial(int, pid), registry=None).collect():
            family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
            for sample in own.samples:
                family.add_sample(sample.name, {"process": str(place)}, sample.value)
    return families.values()


def _by_strategy(reviews: Mapping[str, Review]) -> Iterator[Metric]:
    behind, ratio, light = (
        GaugeMetricFamily(f"volcast_strategy_{name}", text, labels=["strategy"])
        for name, text in (
            ("behind", "Whether its model has fallen behind the benchmark."),
            ("loss_ratio", "Its model's recent loss over the benchmark's."),
            ("traffic_light", "Of its value at risk: 0 is green, 1 yellow and 2 red."),
        )
    )
    for name, review in reviews.items():
        behind.add_metric([name], review["status"] == "behind")
        if review["loss_ratio"] is not None:
            ratio.add_metric([name], review["loss_ratio"])
        if review["traffic_light"]:
            light.add_metric([name], LIGHTS.index(review["traffic_light"]))
    yield from (behind, ratio, light)
