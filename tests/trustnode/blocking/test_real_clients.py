import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.system

NAMESPACE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
IPV4, IPV6 = ["203.0.113.7", "198.51.100.5"], ["2001:db8:1:2::9"]


@pytest.mark.parametrize("form", ["dat", "p2p"])
@pytest.mark.parametrize("client", ["transmission-daemon", "qbittorrent-nox"])
def test_the_client_turns_away_those_on_the_list_and_no_others(client, form, tmp_path):
    for program in (client, "unshare", "ip"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    if subprocess.run([*NAMESPACE, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    script = Path(__file__).with_name("real_clients.py")
    no_proxy = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    command = [*NAMESPACE, sys.executable, script, client, form, tmp_path]
    result = json.loads(subprocess.check_output(command, env=no_proxy, timeout=150))
    assert result["refused"][:2] == IPV4
    if client == "qbittorrent-nox" and form == "dat":
        assert result == {"rules": 4, "refused": IPV4 + IPV6}
    elif form == "p2p":
        assert result == {"rules": 3, "refused": IPV4}
    else:  # Transmission reads IPv6 rules only in its later releases
        assert result in ({"rules": 3, "refused": IPV4}, {"rules": 4, "refused": IPV4 + IPV6})
