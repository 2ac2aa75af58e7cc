"""Celery on Redis, reached by task name. A message carries nothing: it only tells a worker to look in the database.

Workers also look there unasked, once a second. So a message that is lost delays a job by no more than that.
"""

import logging
import os
from functools import cached_property
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu import Exchange, Queue
from kombu.exceptions import OperationalError
from redis import RedisError

from volcast.core.base.errors import InputError, UnavailableError
from volcast.operations.common.service import Service
from volcast.store.redis import connect_redis, redis_options
from volcast.store.versions import store_identity

WORK_TASK = "volcast.work"
_MOST_WAITING = 64
_log = logging.getLogger(__name__)


class Broker:
    def __init__(self, service: Service) -> None:
        if not service.settings.redis_url:
            detail = "Workers and the scheduler need VOLCAST_REDIS_URL. Without it, `volcast serve` does their work."
            raise InputError("invalid_setting", detail)
        self._service, self._url = service, service.settings.redis_url
        self._redis = connect_redis(self._url)

    @cached_property
    def queue(self) -> str:
        with self._service.database.read() as connection:
            return f"volcast.{store_identity(connection)}"

    @cached_property
    def celery(self) -> Celery:
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]  # They are meant for another application, and Celery would let them win.
        app = Celery("volcast", set_as_current=False)
        app.conf.update(
            **_celery_address(redis_options(self._url)),
            # With nothing to declare and no record of acknowledgements, a worker never writes to Redis.
            # Its being full, flushed or away at the wrong moment then leaves nothing to go wrong.
            task_queues=[Queue(self.queue, Exchange(""), self.queue, no_declare=True)],
            broker_transport_options={
                "ack_emulation": False,
                "socket_connect_timeout": 2,
                "socket_timeout": 10,
                "socket_keepalive": True,
            },
            task_default_queue=self.queue,
            task_serializer="json",
            accept_content=["json"],
            task_ignore_result=True,
            task_publish_retry=False,
            broker_channel_error_retry=True,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
        )
        return app

    def wake(self, chunks: int) -> None:
        """See that as many messages wait as there are chunks, up to a bound."""
        try:
            for _ in range(min(chunks, _MOST_WAITING) - self._redis.llen(self.queue)):
                self.celery.send_task(WORK_TASK)
        except (RedisError, OperationalError, UnavailableError, OSError) as error:
            _log.warning("Workers cannot be woken, and will find the job by themselves: %s", error)

    def has_messages(self) -> bool:
        """False while Redis cannot say."""
        try:
            return bool(self._redis.llen(self.queue))
        except (RedisError, OSError):
            return False


def _celery_address(options: dict[str, Any]) -> dict[str, Any]:
    """Celery reads URLs in a way of its own, so it is given one that leaves nothing to interpret."""
    user, password = (quote(options.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" if user or password else "", options.get("db", 0)
    if "path" in options:
        return {"broker_url": f"redis+socket://{login}{quote(options['path'])}?virtual_host={database}"}
    host = options.get("host", "localhost")
    place = f"{f'[{host}]' if ':' in host else host}:{options.get('port', 6379)}"
    tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
    return {"broker_url": f"redis://{login}{place}/{database}", "broker_use_ssl": tls or False}
