"""Runs the installed commands as a user would."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
TRUSTMESH = str(Path(sys.executable).parent / "trustmesh")
AGENT = str(Path(sys.executable).parent / "trustmesh-agent")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def await_line(process, words):
    seen = []
    for line in process.stderr:
        if words in line:
            return
        seen.append(line)
    raise AssertionError(f"The process ended without saying {words!r}:\n{''.join(seen)}")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def trustmesh(*arguments, code=0, **options):
    done = subprocess.run([TRUSTMESH, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stdout + done.stderr
    return done
