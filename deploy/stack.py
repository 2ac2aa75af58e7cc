"""The stack of docker-compose.yml as local processes: ``python -m deploy.stack [PORT]``.

The commands are read from that file. Only the API's address differs: it is loopback, so keys are optional.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from deploy.servers import NotInstalledError, free_port, postgres, redis, running

ROOT = Path(__file__).parents[1]


def compose_services() -> dict[str, Any]:
    services: dict[str, Any] = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    return services


@contextmanager
def stack(
    folder: Path, port: int, settings: Mapping[str, str]
) -> Iterator[tuple[dict[str, str], list[subprocess.Popen[bytes]]]]:
    """The environment of its processes, and the API, the worker and the scheduler."""
    services, redis_port = compose_services(), free_port()
    with ExitStack() as parts:
        env = {**settings, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        default_processes = services["api"]["environment"]["VOLCAST_API_PROCESSES"].rpartition(":-")[2].rstrip("}")
        env.setdefault("VOLCAST_API_PROCESSES", default_processes)
        env["VOLCAST_DATA_DIR"] = str(folder)
        env["VOLCAST_DATABASE_URL"] = parts.enter_context(postgres(folder / "postgres"))
        parts.enter_context(redis(redis_port, services["redis"]["command"]))
        env["VOLCAST_REDIS_URL"] = f"redis://127.0.0.1:{redis_port}/0"
        subprocess.run(services["migrate"]["command"], env=env, check=True)
        local = {"0.0.0.0": "127.0.0.1", "8000": str(port)}
        commands = [
            [local.get(word, word) for word in services[name]["command"]] for name in ("api", "worker", "scheduler")
        ]
        yield env, [parts.enter_context(running(command, env=env)) for command in commands]


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(os.environ.get("VOLCAST_DATA_DIR", ROOT / ".volcast")).resolve()
    try:
        with (
            suppress(KeyboardInterrupt),
            stack(folder, int(sys.argv[1]) if sys.argv[1:] else 8000, os.environ) as (_, processes),
        ):
            while all(process.poll() is None for process in processes):
                time.sleep(0.5)
            sys.exit("A part of the stack has stopped, so the rest is stopping too.")
    except NotInstalledError as error:
        sys.exit(f"{error}. Install PostgreSQL and Redis, or use `make run`, which needs neither.")


if __name__ == "__main__":
    main()
