"""Sharing out the compilation of the default forecast."""

import sys

import pytest
from numba.core import event

from tests.support.processes import environment, run, served
from volcast.core.data import panel
from volcast.operations.runtime.first_start import default_forecast
from volcast.operations.runtime.rehearsal import compilations_for


def test_a_rehearsal_compiles_nothing_and_finds_what_the_default_forecast_runs():
    with event.install_recorder("numba:compile") as compiled:
        found = {step.args for step in compilations_for(default_forecast)}
    assert not compiled.buffer
    default_forecast()
    assert panel._find_last_rows in {kernel for kernel, _ in found}
    assert [kernel.__name__ for kernel, signature in found if signature not in kernel.signatures] == []


def test_a_rehearsal_that_fails_puts_the_kernels_back():
    kernel = panel._unite
    assert len(compilations_for(lambda: panel._unite(1, 2, 3, 4))) == 1
    assert panel._unite is kernel


_TWO_STEPS = """
import os, pathlib
from volcast.operations.runtime import first_start, warmup
folder = pathlib.Path(os.environ["VOLCAST_DATA_DIR"])
first_start._receipt = lambda: folder / "receipt"
warmup.warm_up_steps = lambda: [lambda n=n: (folder / f"step-{n}-{os.getpid()}").touch() for n in range(2)]
from volcast.cli import main
main()
"""


@pytest.mark.slow
def test_other_processes_compile_first_and_only_while_the_cache_is_not_full(tmp_path):
    def runs_of_each_step():
        steps = list(tmp_path.glob("step-*"))
        return [sum(file.name.startswith(f"step-{n}-") for file in steps) for n in range(2)]

    command = (sys.executable, "-c", _TWO_STEPS)
    with served(environment(tmp_path), tmp_path, command=command) as client:
        assert runs_of_each_step() == [2, 2]  # By one compiler, and then by the server.
        assert "Traceback" not in client.log.read_text()
    assert "are compiled" in run(environment(tmp_path), "compile", command=command).stdout
    assert runs_of_each_step() == [3, 3]
