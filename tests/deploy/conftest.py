import hashlib
import os
import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest

from deploy.testbed import ROOT
from deploy.testbed.local import build_image
from overlay.host import NO_DISCOVERY
from tests.deploy.checkout import build_wheel, building

PACKAGES = "python3,python3-venv,ca-certificates"
PIP_SETTINGS = ("PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL", "PIP_TRUSTED_HOST", "PIP_DEFAULT_TIMEOUT")
BUNDLE = "etc/ssl/certs/machine.pem"
QUARANTINE = f"{NO_DISCOVERY}=1"
FILES = {
    "etc/environment": f"{QUARANTINE}\n",
    "etc/systemd/system.conf.d/tests.conf": f"[Manager]\nDefaultEnvironment={QUARANTINE}\n",
}


@pytest.fixture(scope="session")
def base_image():
    """Debian with Python, made without an image registry and kept for later runs.

    pip inside it has this machine's settings and certificates. No node in it seeks a router or
    the public DHT, whether Docker, systemd or a login starts it.
    """
    if not shutil.which("docker") or _fails("docker", "info"):
        pytest.skip("there is no Docker engine")
    if os.geteuid() or not shutil.which("debootstrap"):
        pytest.skip("building the base image needs root and debootstrap")
    certificates = Path(os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile)
    settings = [f"{name}={os.environ[name]}" for name in PIP_SETTINGS if name in os.environ]
    settings.append(f"PIP_CERT=/{BUNDLE}")
    settings.append(QUARANTINE)
    recipe = repr((PACKAGES, FILES, settings, certificates.read_bytes())).encode()
    image = f"trustnode-test-base:{hashlib.sha256(recipe).hexdigest()[:12]}"
    with building(__file__):
        if _fails("docker", "image", "inspect", image):
            _build(image, certificates, settings)
    return image


@pytest.fixture(scope="session")
def host_image(base_image):
    pytest.importorskip("pyinfra", reason="the testbed extra is not installed")
    for program in ("ip", "nft", "ssh", "vde_switch", "wirefilter"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    with building("deploy/testbed/host.Dockerfile"):
        build_image(base_image)


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


def _build(image, certificates, settings):
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "root")
        minimal = "--variant=minbase", f"--include={PACKAGES}"
        subprocess.run(["debootstrap", *minimal, "bookworm", root], check=True)
        shutil.copy(certificates, root / BUNDLE)
        for name, text in FILES.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        for bulk in ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale"):
            shutil.rmtree(root / bulk)
        subprocess.run(["tar", "-C", root, "-cf", f"{root}.tar", "."], check=True)
        changes = [f"--change=ENV {setting}" for setting in settings]
        subprocess.run(["docker", "import", *changes, f"{root}.tar", image], check=True)


def _fails(*command):
    return subprocess.run(command, capture_output=True).returncode != 0
