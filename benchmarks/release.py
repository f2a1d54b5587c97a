"""Runs the first release, from this repository's history, beside today's code."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from benchmarks import material

COMMIT = "d482c0a"


def checkout() -> Path:
    """Unpacks the release, unless an earlier run has, and gives its folder."""
    folder = (material.FOLDER / COMMIT).absolute()
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "trajax", "launch"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def prepared(scenario: str, duration_s: int) -> Path:
    """Lets the release prepare what `material.recorded` gives. It reads no later format."""
    out = checkout().with_name(f"{scenario}-{duration_s}-data-of-{COMMIT}")
    if not (out / "manifest.json").exists():
        source = material.recorded(scenario, duration_s).absolute()
        python(checkout(), "-m", "launch.prepare", f"--source={source}", f"--out={out}")
    return out


def python(code: Path, *arguments: str, **variables: str) -> str:
    """Runs Python on the code in that folder, and gives all that it prints."""
    environment = os.environ | {"PYTHONPATH": str(code)} | variables
    command = [sys.executable, *arguments]
    run = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed in {code}:\n{run.stderr}")
    return run.stdout + run.stderr
