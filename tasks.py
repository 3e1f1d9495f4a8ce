"""Project tasks: ``python tasks.py reproduce | test | lint | verify | bench``.

Run as a script, this file needs only Python. It builds ``.venv`` from the lock file and runs the
task there. ``invoke TASK`` uses the active environment instead.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepare_environment() -> Path:
    """Create or update ``.venv`` and return its interpreter."""
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    lock, stamp = ROOT / "requirements.lock", folder / "installed-from"
    wanted = hashlib.sha256(
        lock.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    ).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return python
    print("Installing the pinned packages into .venv. This is done once.", flush=True)
    if not python.exists() or not (python.parent / "pip").with_suffix(python.suffix).exists():
        venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
    install = [python, "-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-deps"]
    for arguments in (["-r", lock], ["--no-build-isolation", "-e", ROOT]):
        if subprocess.call([*install, *arguments]):
            sys.exit("The installation failed (see pip's message above). Run this again to retry.")
    stamp.write_text(wanted)
    return python


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dichofuse needs Python 3.11 or later.")
    command = [prepare_environment(), "-m", "invoke", "--search-root", ROOT]
    try:
        sys.exit(subprocess.call([*command, *(sys.argv[1:] or ["--list"])]))
    except KeyboardInterrupt:
        sys.exit(130)

from invoke import Context, Exit, task


def run(*arguments: str, cwd: Path | None = None) -> None:
    """Run a Python module in this environment, and stop if it fails."""
    if status := subprocess.call([sys.executable, "-m", *arguments], cwd=cwd):
        raise Exit(code=status)


@task
def reproduce(
    _: Context, profile: str = "quick", out: str = "", jobs: int = 0, keep_checkpoints: bool = False
) -> None:
    """Run the notebooks and render them. --profile paper is the full scale."""
    options = ["--profile", profile, f"--jobs={jobs}"]
    options += ["--out", out] if out else []
    options += ["--keep-checkpoints"] if keep_checkpoints else []
    run("dichofuse", "reproduce", *options)


@task
def test(_: Context, only: str = "") -> None:
    """Run the tests, offline. --only takes a pytest -k expression."""
    run("pytest", "-n", "2", "--dist", "loadgroup", "-k", only, cwd=ROOT)


@task
def lint(_: Context) -> None:
    """Run ruff on all code and mypy on the source."""
    run("ruff", "check", ".", cwd=ROOT)
    run("ruff", "format", "--check", ".", cwd=ROOT)
    run("mypy", cwd=ROOT)


@task
def verify(_: Context, count: int = 3, seed: str = "", results: str = "") -> None:
    """Recompute stored replicates, chosen at random, and compare them."""
    options = [f"--count={count}"] + (["--seed", seed] if seed else [])
    run("dichofuse", "verify", *options, *(["--results", results] if results else []))


@task
def bench(_: Context) -> None:
    """Time the bootstrap against two baselines, and the default fit on large data."""
    run("dichofuse.study.bench")
