"""Real processes on a PostgreSQL and a Redis of their own."""

import os
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psycopg
import pytest

from deploy import servers
from tests.support.processes import environment, started, wait_until


@contextmanager
def reachable_folder():
    """PostgreSQL may run as a user of its own, to whom pytest's folders are closed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        try:
            yield Path(folder)
        except servers.NotInstalledError as error:
            pytest.skip(str(error))


class Cluster:
    """It begins with the API alone. `processes` holds the latest that was started of each command."""

    def __init__(self, folder, parts, **settings):
        self.folder, self.parts, self.processes = folder, parts, {}
        self.redis_port, self.api_port = servers.free_port(), servers.free_port()
        self.url = parts.enter_context(servers.postgres(folder / "postgres"))
        self.start_redis()
        self.env = environment(
            folder, database_url=self.url, redis_url=f"redis://127.0.0.1:{self.redis_port}", **settings
        )
        address = f"http://127.0.0.1:{self.api_port}"
        self.api = parts.enter_context(httpx.Client(base_url=address, timeout=300, trust_env=False))
        self.start_api()
        self.await_api()  # Before any worker, or both would compile the kernels.

    def start(self, command, *words):
        log = self.folder / f"{command}.log"
        self.processes[command] = self.parts.enter_context(started(self.env, log, command, *words))
        return self.processes[command]

    def start_redis(self):
        self.redis = self.parts.enter_context(servers.redis(self.redis_port))

    def start_api(self):
        self.start("serve", "--port", self.api_port)

    def await_api(self):
        def is_ready():
            assert self.processes["serve"].poll() is None, (self.folder / "serve.log").read_text()
            with suppress(httpx.TransportError):
                return self.api.get("/readyz").status_code == 200

        wait_until(is_ready, 1200, pause=0.5)

    def query(self, sql):
        with psycopg.connect(self.url, autocommit=True) as connection:
            return connection.execute(sql).fetchall()

    def cut_connections(self):
        others = "backend_type = 'client backend' AND pid <> pg_backend_pid()"
        assert self.query(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")

    def children(self, command):
        """Those of the command's latest process that are running, and have a heartbeat."""
        found = []
        is_alive = "role <> 'starting' AND alive_until > extract(epoch FROM now())"
        for (pid,) in self.query(f"SELECT pid FROM heartbeats WHERE {is_alive} ORDER BY 1"):
            with suppress(ProcessLookupError):
                found += [pid] if os.getpgid(pid) == self.processes[command].pid else []
        return found


@contextmanager
def running_cluster(**settings):
    with reachable_folder() as folder, ExitStack() as parts:
        yield Cluster(folder, parts, **settings)
