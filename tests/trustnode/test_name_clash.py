"""A host program with an `overlay` or `protocols` of its own, and installs that must not alarm."""

import os
import shutil
import subprocess
import sys
import zipapp
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("protocols", "overlay", "trustnode")
LOUD = "print('the host module ran')\n"
WORKS = "from trustnode import Ledger, SyncNode; import overlay; print(overlay.__file__)"


def python(*arguments, cwd, path=(ROOT,)):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def write(path, text=LOUD):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def copy_packages(folder, names=PACKAGES):
    for name in names:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))


def assert_names_the_clash(done, name, place):
    error = done.stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: trustnode needs the top-level name {name!r}")
    assert all(part in error for part in (str(place), "Rename", "own package", "HTTP API"))


@pytest.mark.parametrize("name", ["overlay", "protocols"])
@pytest.mark.parametrize("file", ["{}.py", "{}/__init__.py"])
def test_a_module_or_a_package_is_named_and_not_run(tmp_path, name, file):
    place = write(tmp_path / file.format(name))
    done = python("-c", "import trustnode", cwd=tmp_path)
    assert_names_the_clash(done, name, place)
    assert done.stdout == ""


@pytest.mark.parametrize(
    "command", [("-m", "trustnode", "--help"), ("-c", "from trustnode.bittorrent import Guard")]
)
def test_every_way_in_names_it(tmp_path, command):
    place = write(tmp_path / "overlay.py")
    assert_names_the_clash(python(*command, cwd=tmp_path), "overlay", place)


def test_a_package_with_some_of_our_names_is_not_ours(tmp_path):
    place = write(tmp_path / "protocols/__init__.py")
    write(tmp_path / "protocols/models.py")
    write(tmp_path / "protocols/records/notes.txt")
    assert_names_the_clash(python("-c", "import trustnode", cwd=tmp_path), "protocols", place)


def test_one_that_is_already_imported(tmp_path):
    place = write(tmp_path / "plugins/overlay.py")
    source = "import sys; sys.path.insert(0, 'plugins'); import overlay; del sys.path[0]"
    done = python("-c", f"{source}; import trustnode", cwd=tmp_path)
    assert_names_the_clash(done, "overlay", place)
    source = "import sys, types; sys.modules['overlay'] = types.ModuleType('overlay')"
    done = python("-c", f"{source}; import trustnode", cwd=tmp_path)
    assert_names_the_clash(done, "overlay", "sys.modules")


def test_another_distribution_clashes_only_if_it_comes_first(tmp_path):
    site = tmp_path / "site-packages"
    place = write(site / "overlay/__init__.py")
    assert_names_the_clash(python("-c", WORKS, cwd=tmp_path, path=[site, ROOT]), "overlay", place)
    assert python("-c", WORKS, cwd=tmp_path, path=[ROOT, site]).stdout.startswith(str(ROOT))


def test_one_beside_trustnode_is_not_taken_for_ours(tmp_path):
    """`pip install --target` leaves a folder that is already there."""
    copy_packages(tmp_path, ["protocols", "trustnode"])
    place = write(tmp_path / "overlay/__init__.py")
    assert_names_the_clash(python("-c", WORKS, cwd=tmp_path, path=[]), "overlay", place)


def test_a_bare_folder_is_no_clash(tmp_path):
    write(tmp_path / "overlay/logo.py")
    write(tmp_path / "protocols/http.py")
    assert python("-c", WORKS, cwd=tmp_path).stdout.startswith(str(ROOT))


def test_a_copy_and_its_archive_raise_no_alarm(tmp_path):
    copy_packages(tmp_path / "app")
    write(tmp_path / "app/__main__.py", WORKS)
    zipapp.create_archive(tmp_path / "app", tmp_path / "app.pyz")
    for app in ("app", "app.pyz"):
        assert f"{app}/overlay/" in python(app, cwd=tmp_path, path=[]).stdout


def test_links_in_separate_places_raise_no_alarm(tmp_path):
    for name in PACKAGES:
        (tmp_path / f"for-{name}").mkdir()
        (tmp_path / f"for-{name}" / name).symlink_to(ROOT / name)
    done = python("-c", WORKS, cwd=tmp_path, path=tmp_path.glob("for-*"))
    assert "for-overlay/overlay/" in done.stdout


def test_a_finder_with_no_files_raises_no_alarm(tmp_path):
    """Frozen programs and some editable installs import through a finder of their own."""
    source = f"""
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

class Frozen:
    def find_spec(self, name, path=None, target=None):
        place = Path({str(ROOT)!r}, *name.split("."))
        file = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
        if name.partition(".")[0] in {PACKAGES} and file.exists():
            return ModuleSpec(name, self, loader_state=file, is_package=place.is_dir())

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        exec(module.__spec__.loader_state.read_text(), vars(module))

sys.meta_path.insert(0, Frozen())
import overlay, trustnode
print(type(overlay.__loader__).__name__)
"""
    done = python("-c", source, cwd=tmp_path, path=[])
    assert done.stdout == "Frozen\n", done.stderr
