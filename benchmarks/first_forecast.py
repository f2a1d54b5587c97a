"""The wait for a first forecast by `pretrained`, from a wheel outside the checkout.

The dependencies are those of this environment, and the cache of compilations is empty.
"""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from benchmarks import material
from benchmarks.measuring import Result, conclude

_ROUNDS = 3


def main() -> None:
    source = material.recorded("braunschweig", 20).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        pip = [sys.executable, "-m", "pip", "--quiet"]
        subprocess.run([*pip, "wheel", "--no-deps", f"--wheel-dir={scratch}", "."], check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        installed = Path(scratch, "installed")
        subprocess.run([*pip, "install", "--no-deps", f"--target={installed}", wheel], check=True)
        with zipfile.ZipFile(wheel) as archive:
            weights = [
                one for one in archive.infolist() if "/pretrained/forecaster" in one.filename
            ]

        command = [str(installed / "bin" / "trajax"), "predict", "--model=pretrained"]
        seconds = []
        for attempt in range(_ROUNDS):
            variables = {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": f"{scratch}/{attempt}"}
            start = time.perf_counter()
            flags = f"--source={source}", "--out=forecasts.csv"
            subprocess.run([*command, *flags], cwd=scratch, env=os.environ | variables, check=True)
            seconds.append(time.perf_counter() - start)
    conclude(
        Result("weights in the wheel (MB)", sum(one.file_size for one in weights) / 1e6, at_most=5),
        Result("first forecast (s)", max(seconds), at_most=20),
    )


if __name__ == "__main__":
    main()
