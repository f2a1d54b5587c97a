"""Installs the project as users do. Dependencies come from the environment that runs the tests."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests import runs, traffic

pytestmark = pytest.mark.slow
GIT_SETTINGS = ("user.name=test", "user.email=test@example.org", "commit.gpgsign=false")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def package_files(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository with one commit of what is packaged."""
    folder = tmp_path_factory.mktemp("repository")
    caches = shutil.ignore_patterns("__pycache__")
    for name in ("trajax", "launch"):
        shutil.copytree(runs.ROOT / name, folder / name, ignore=caches)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(runs.ROOT / name, folder)
    settings = [word for setting in GIT_SETTINGS for word in ("-c", setting)]
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *settings, "commit", "-m", "Snapshot", cwd=folder)
    return folder


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments)


def install(what, folder):
    """Installs into a new environment in `folder`, and gives the package's folder there."""
    venv.create(folder)
    site = next(folder.glob("lib/*/site-packages"))
    pip("--python", folder / "bin" / "python", "install", "--no-deps", what)
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return site / "trajax"


def test_an_install_from_git_holds_every_file(repository, tmp_path):
    installed = install(f"git+{repository.as_uri()}", tmp_path / "env")
    scripts = {"launch" / path for path in package_files(repository / "launch")}
    assert package_files(installed) == package_files(repository / "trajax") | scripts
    assert "quickstart" in run(tmp_path / "env" / "bin" / "trajax", "--help", cwd=tmp_path)


def test_a_wheel_runs_the_main_job_outside_the_checkout(repository, tmp_path):
    pip("wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
    installed = install(next(tmp_path.glob("trajax_traffic-*.whl")), tmp_path / "env")
    python, trajax = (tmp_path / "env" / "bin" / name for name in ("python", "trajax"))
    imported_from = run(python, "-c", "import trajax; print(trajax.__path__[0])", cwd=tmp_path)
    assert imported_from.strip() == str(installed)

    traffic.traffic().tracks.write_csv(tmp_path / "tracks.csv")
    brief = runs.config_flags(runs.TINY | runs.BRIEF)
    for arguments in (
        ["predict", "--model=pretrained", "--source=tracks.csv", "--out=first.csv", "--at=9"],
        ["prepare", "--source=tracks.csv", "--out=data"],
        ["train", "--config=twin", "--data=data", "--workdir=run", *brief],
        ["evaluate", "--model=run", "--data=data", "--out=report", "--robustness=0"],
        ["predict", "--model=run", "--source=tracks.csv", "--out=forecasts.csv"],
    ):
        run(trajax, *arguments, cwd=tmp_path)
    assert json.loads((tmp_path / "report" / "metrics.json").read_text())["step"] > 0
    assert (tmp_path / "forecasts.csv").read_text().startswith("recording,track_id,origin_s,mode")
