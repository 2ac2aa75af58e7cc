"""A private PostgreSQL, PgBouncer and Redis on loopback, for the local stack, the tests and the benchmarks."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import make_url


class NotInstalledError(RuntimeError):
    pass


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def running(command: Sequence[object], stop: int = signal.SIGTERM, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen([str(word) for word in command], start_new_session=True, **options)
    try:
        yield process
    finally:
        process.send_signal(stop)
        try:
            process.wait(45)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def postgres(folder: Path) -> Iterator[str]:
    """Its URL. The data and a random password are kept in `folder`, which the server's user must be able to reach."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = Path(shutil.which("initdb") or (found[-1] if found else "")).resolve()
    if initdb.name != "initdb":
        raise NotInstalledError("PostgreSQL's initdb is not on PATH")
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    secret, data, port = folder / "password", folder / "data", free_port()
    user = _unprivileged()
    if not data.exists():
        secret.write_text(secrets.token_hex(16))
        if user:
            shutil.chown(folder, "postgres")
        setup = [initdb, "-D", data, "-U", "volcast", "--pwfile", secret, "-A", "scram-sha-256", "-E", "UTF8", "-N"]
        subprocess.run([str(word) for word in setup], check=True, stdout=subprocess.DEVNULL, cwd=folder, **user)
    url = f"postgresql://volcast:{secret.read_text()}@127.0.0.1:{port}/postgres"
    command = [initdb.with_name("postgres"), "-D", data, "-h", "127.0.0.1", "-p", port, "-k", ""]
    with (folder / "log").open("a") as log, running(command, signal.SIGINT, stderr=log, cwd=folder, **user):
        _wait(lambda: psycopg.connect(url).close(), f"PostgreSQL did not start; see {folder / 'log'}")
        yield url


@contextmanager
def pgbouncer(folder: Path, url: str) -> Iterator[str]:
    """The URL of a pool in transaction mode, with few connections, in front of every database of that server."""
    if not (program := shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")):
        raise NotInstalledError("pgbouncer is not on PATH")
    server, port = make_url(url), free_port()
    (folder / "users").write_text(f'"{server.username}" "{server.password}"\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={server.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\n"
        "default_pool_size = 5\nserver_round_robin = 1\n"
    )
    pooled = server.set(port=port).render_as_string(hide_password=False)
    with running([program, "--quiet", "pgbouncer.ini"], cwd=folder, **_unprivileged()):
        _wait(lambda: psycopg.connect(pooled).close(), "PgBouncer did not start")
        yield pooled


def _unprivileged() -> dict[str, Any]:
    """PostgreSQL and PgBouncer refuse to run as root."""
    return {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}


@contextmanager
def redis(port: int, command: Sequence[str] = ("redis-server", "--save", "")) -> Iterator[subprocess.Popen[bytes]]:
    if not shutil.which(command[0]):
        raise NotInstalledError("redis-server is not on PATH")
    with running([*command, "--bind", "127.0.0.1", "--port", port], stdout=subprocess.DEVNULL) as process:
        _wait(lambda: socket.create_connection(("127.0.0.1", port)).close(), "Redis did not start")
        yield process


def _wait(connect: Callable[[], None], complaint: str) -> None:
    for _ in range(600):
        try:
            return connect()
        except (OSError, psycopg.OperationalError):
            time.sleep(0.05)
    raise RuntimeError(complaint)
