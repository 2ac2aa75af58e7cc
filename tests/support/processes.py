"""The `volcast` command in processes of its own."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx

COMMAND = (sys.executable, "-m", "volcast")


def environment(folder, **settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("VOLCAST_")}
    own = {f"VOLCAST_{name.upper()}": str(value) for name, value in {"data_dir": folder, **settings}.items()}
    return inherited | own


def run(env, *arguments, command=COMMAND):
    return subprocess.run([*command, *map(str, arguments)], env=env, capture_output=True, text=True, timeout=300)


def wait_until(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return result


@contextmanager
def started(env, log, *arguments, command=COMMAND):
    """Ends the process, and any children of it, on the way out."""
    with log.open("a") as output:
        process = subprocess.Popen(
            [*command, *map(str, arguments)],
            env=env,
            stdout=output,
            stderr=output,
            cwd=log.parent,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill(process)


def kill(process):
    if process.returncode is None:  # Once it has been waited for, its number may be another's.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def served(env, folder, *arguments, command=COMMAND, seconds=300):
    """A client of a real server, once it is ready."""
    log = folder / f"server-{time.monotonic_ns()}.log"
    with started(env, log, "serve", "--port", 0, *arguments, command=command) as process:

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"Volcast is at (\S+)/docs", log.read_text())

        with httpx.Client(base_url=wait_until(address)[1], timeout=300, trust_env=False) as client:
            wait_until(lambda: client.get("/readyz").status_code == 200, seconds)
            client.process, client.log = process, log
            yield client


def cold_command(setup=""):
    """`volcast`, after the Python statements in `setup`. Its worker loads only the kernels that its jobs use."""
    cold = "import volcast_workers.app as app; app.compile_kernels = lambda: None"
    return sys.executable, "-c", f"{setup}\n{cold}\nfrom volcast.cli import main; main()"
