"""Sharing out the compilation of the default forecast."""

from numba.core import event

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
