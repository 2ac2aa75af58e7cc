"""What CI makes of a skipped test."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

TESTS = """
import pytest

def test_on_real_data(real_data):
    assert real_data.is_dir()

def test_for_another_reason():
    pytest.skip("a program is missing")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "chosen", "said"),
    [("absent", "real_data", "1 skipped"), ("absent", "another", "1 failed"), (".", "test_", "1 failed, 1 passed")],
)
def test_only_the_want_of_real_data_is_excused(tmp_path, data, chosen, said):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_two.py").write_text(TESTS)
    env = os.environ | {"CI": "true", "VOLCAST_TEST_DATA": str(tmp_path / data), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "pytest", "-ra", "-k", chosen]
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert said in result.stdout.splitlines()[-1], result.stdout
    assert (result.returncode == 0, "no real data" in result.stdout) == (said == "1 skipped",) * 2
