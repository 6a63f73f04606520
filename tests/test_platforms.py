"""The GitHub workflow, installs on the oldest and the newest Python, and the oldest libraries."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.manual.pages import blocks

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def run(*command, cwd, status=0):
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=900)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


def program(name, package, tmp_path):
    """From conda-forge if possible, and else this machine's own."""
    if shutil.which("micromamba"):
        create = "micromamba", "create", "--yes", "--channel=conda-forge"
        run(*create, "--prefix", tmp_path / name, package, cwd=tmp_path)
        return tmp_path / name / "bin" / name
    return shutil.which(name) or pytest.skip(f"it needs {name} or micromamba")


def test_actionlint_accepts_the_github_workflow(tmp_path):
    actionlint = program("actionlint", "actionlint", tmp_path)
    assert run(actionlint, ".github/workflows/test.yml", cwd=ROOT) == ""


def python(version, tmp_path):
    if sys.version.startswith(f"{version}."):
        return sys.executable
    return program(f"python{version}", f"python={version}", tmp_path)


@pytest.mark.longest
@pytest.mark.parametrize("version", ["3.11", "3.14"])
def test_it_does_its_job_when_installed_from_a_wheel_or_from_git(tmp_path, version):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    run(python(version, tmp_path), "-m", "venv", "env", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    (snippet,) = blocks(ROOT / "README.md", "python")
    for package in (f"git+{ROOT.as_uri()}", wheel):
        run("env/bin/pip", "install", package, cwd=tmp_path)
        assert "cheat-1" in run("env/bin/trustnode", "demo", cwd=tmp_path)
        assert run("env/bin/python", "-c", snippet, cwd=tmp_path) == "seller-18\n"
        assert "§3.2.2" in run("env/bin/trustnode", "reproduce", "sttm", "--quick", cwd=tmp_path)
        run("env/bin/pip", "uninstall", "--yes", "trustnode", cwd=tmp_path)


@pytest.mark.longest
def test_a_fresh_checkout_works_on_python_314_without_libtorrent(tmp_path):
    python314 = python("3.14", tmp_path)
    checkout = tmp_path / "checkout"
    run("git", "clone", ROOT, checkout, cwd=tmp_path)
    assert "cheat-1" in run("make", "demo", f"PYTHON={python314}", cwd=checkout)
    run("make", "lint", cwd=checkout)
    tested = run(".venv/bin/pytest", "-q", "-rs", "-k", "test_node or test_store", cwd=checkout)
    assert "libtorrent is not installed" in tested
    for words in (["demo", "--bittorrent"], ["share", "README.md"], ["fetch", "a.torrent"]):
        assert "needs libtorrent" in run(".venv/bin/trustnode", *words, cwd=checkout, status=1)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the oldest have no wheels for this Python")
def test_the_commands_work_on_the_oldest_libraries_allowed(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["lab"]
    oldest = [requirement.replace(">=", "==") for requirement in declared]
    run(sys.executable, "-m", "venv", tmp_path / "env", cwd=tmp_path)
    run("env/bin/pip", "install", *oldest, ROOT, cwd=tmp_path)
    trustnode = "env/bin/trustnode"
    assert "--bootstrap" in run(trustnode, "run", "--help", cwd=tmp_path)
    assert "Missing argument" in run(trustnode, "report", cwd=tmp_path, status=2)
    assert "cheat-1" in run(trustnode, "demo", cwd=tmp_path)
    small = "--peers=20", "--cycles=2", "--seeds=1", "--model=eigentrust"
    assert "Drew" in run(trustnode, "simulate", *small, "--plots=plots", cwd=tmp_path)
