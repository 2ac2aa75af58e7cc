"""Runs the manual's examples against the demo: ``python -m tests.support.manual docs/risk.md`` shows what they print.

An `sh` or `python` block that prints anything is followed by a `text` or `json` block with its output. There, `...`
skips anything, white space does not count, and a decimal stands for whatever rounds to it. The Python blocks of a page
share one interpreter. `console` blocks start or build things, and are not run.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from tests.support.processes import environment, served

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_DECIMAL = r"-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]\d+"
_TOKEN = re.compile(rf"{_DECIMAL}|\w+|\S")
_INTERPRETER = """
import contextlib, io, json, sys, traceback
names = {"__name__": "__main__"}
for line in sys.stdin:
    printed, error = io.StringIO(), None
    try:
        with contextlib.redirect_stdout(printed):
            exec(json.loads(line), names)
    except Exception:
        error = traceback.format_exc()
    print(json.dumps([printed.getvalue(), error]), flush=True)
"""


class Example(NamedTuple):
    language: str
    code: str
    shown: str | None


def examples(page):
    blocks = _BLOCK.findall(page.read_text())
    return [
        Example(language, code, following if kind in ("text", "json") else None)
        for (language, code), (kind, following) in zip(blocks, [*blocks[1:], ("", "")], strict=False)
        if language in ("sh", "python")
    ]


def mismatch(shown, printed):
    """What the page shows and the output lacks, if anything."""
    if shown is None:
        return "any block of output" if printed.strip() else None
    pieces = [piece for piece in re.split(r"(?:,\s*)?\.\.\.,?", shown) if piece.strip()]
    tokens, at = _TOKEN.findall(printed), 0
    for piece in pieces:
        wanted = _TOKEN.findall(piece)
        starts = range(at, len(tokens) - len(wanted) + 1)
        found = next((start for start in starts if all(map(_agree, wanted, tokens[start : start + len(wanted)]))), None)
        if found is None:
            return piece
        at = found + len(wanted)
    return None if pieces else "some output between the dots"


def _agree(shown, printed):
    if re.fullmatch(_DECIMAL, shown) and re.fullmatch(rf"{_DECIMAL}|\d+", printed):
        return abs(Decimal(shown) - Decimal(printed)) <= Decimal("0.51").scaleb(Decimal(shown).as_tuple().exponent)
    return shown == printed


@contextmanager
def demo_server(folder):
    """Its address, and the environment of a reader's shell."""
    shell = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*", "MPLBACKEND": "agg"}
    with served(env := environment(folder) | shell, folder, "--demo") as client:
        yield str(client.base_url).rstrip("/"), env


def outputs(page, address, env, folder):
    """Each example, with what it printed and its error."""
    place = {"cwd": folder, "env": env, "text": True}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _INTERPRETER], **pipes, **place) as python:
        for example in examples(page):
            code = re.sub(r"http://(127\.0\.0\.1|localhost):8000", address, example.code)
            if example.language == "python":
                print(json.dumps(code), file=python.stdin, flush=True)
                yield example, *json.loads(python.stdout.readline())
            else:
                ended = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, **place)
                yield (
                    example,
                    ended.stdout,
                    f"Exit code {ended.returncode}. {ended.stderr}" if ended.returncode else None,
                )


def _abridged(printed):
    return "\n".join(line[:1000] for line in printed.splitlines()[:40])


def main(pages):
    with tempfile.TemporaryDirectory() as folder, demo_server(Path(folder)) as (address, env):
        for page in pages:
            for example, printed, error in outputs(page, address, env, tempfile.mkdtemp(dir=folder)):
                lacking = mismatch(example.shown, printed)
                print(f"\n== {page}: {example.code.strip().splitlines()[-1][:80]}", flush=True)
                print(
                    f"{_abridged(printed)}\nFAILED: {error or f'no match for {lacking}'}" if error or lacking else "ok"
                )


if __name__ == "__main__":
    main(map(Path, sys.argv[1:]))
