import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import environment, served

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.slow
def test_generated_requests_get_no_500_and_no_answer_outside_the_schema(tmp_path):
    # No provider or webhook is set, so whatever is generated, the server has nowhere to connect to.
    env = environment(tmp_path, max_request_seconds=2, embedded_workers=1)
    with served(env, tmp_path, "--demo") as client:
        client.get("/openapi.json").raise_for_status()  # It is made on first use, which a busy machine is slow at.
        command = [Path(sys.executable).with_name("schemathesis"), "run", client.base_url.join("/openapi.json")]
        options = ["--checks", CHECKS, "--seed", 1, "--max-examples", 15, "--phases", "examples,fuzzing", "--no-shrink"]
        options += ["--suppress-health-check", "all", "--generation-database", "none", "--request-timeout", 60]
        result = subprocess.run(
            list(map(str, command + options)), cwd=tmp_path, env=env | {"no_proxy": "*"}, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout[-20_000:] + result.stderr
        assert '"level":"error"' not in client.log.read_text()
