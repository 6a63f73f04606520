import subprocess
import sys
import tomllib
from pathlib import Path

import trustnode

PROJECT = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]


def run(*words):
    command = [sys.executable, "-m", "trustnode", *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_version_names_the_release_and_is_in_the_help():
    assert run("--version") == f"trustnode {PROJECT['version']}\n"
    assert trustnode.__version__ == PROJECT["version"]
    assert "--version" in run("--help")
