"""Starts qBittorrent. The first time, it sets the password, which qBittorrent takes by no flag."""

import hashlib
import os
from base64 import b64encode
from pathlib import Path

SETTINGS = Path("/config/qBittorrent/config/qBittorrent.conf")
FIRST = """\
[LegalNotice]
Accepted=true
[BitTorrent]
Session\\DefaultSavePath=/downloads
Session\\Port={port}
[Preferences]
WebUI\\Password_PBKDF2="@ByteArray({secret})"
"""


def main() -> None:
    if not SETTINGS.exists():
        salt = os.urandom(16)
        key = hashlib.pbkdf2_hmac("sha512", os.environb[b"PASSWORD"], salt, 100_000)
        secret = f"{b64encode(salt).decode()}:{b64encode(key).decode()}"
        SETTINGS.parent.mkdir(parents=True, exist_ok=True)
        SETTINGS.write_text(FIRST.format(port=os.environ["PEER_PORT"], secret=secret))
    command = ["qbittorrent-nox", "--profile=/config", f"--webui-port={os.environ['WEB_PORT']}"]
    os.execvp(command[0], command)


if __name__ == "__main__":
    main()
