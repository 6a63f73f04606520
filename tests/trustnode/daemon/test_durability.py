"""Whatever is promised to survive a power cut goes through the drive's cache, on macOS too."""

import errno
import fcntl
import os

import pytest

from overlay.store.backup import back_up, restore
from overlay.store.datadir import sync_file
from trustnode import Node

F_FULLFSYNC = 51


class MacOS:
    """Records which files each of the two calls was given, by inode."""

    def __init__(self):
        self.flushed = set()
        self.synced = set()
        self.refusal = None

    def fcntl(self, descriptor, command):
        assert command == F_FULLFSYNC
        if self.refusal:
            raise OSError(self.refusal, os.strerror(self.refusal))
        self.flushed.add(os.fstat(descriptor).st_ino)

    def fsync(self, descriptor):
        self.synced.add(os.fstat(descriptor).st_ino)

    def take_flushed(self, *paths):
        """Whether all of these were flushed since the last call."""
        missed = {path.stat().st_ino for path in paths} - self.flushed
        self.flushed.clear()
        return not missed


@pytest.fixture
def macos(monkeypatch):
    system = MacOS()
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", system.fcntl)
    monkeypatch.setattr(os, "fsync", system.fsync)
    monkeypatch.delattr(os, "fdatasync", raising=False)
    return system


async def test_the_key_a_report_a_backup_and_a_restore_are_flushed(macos, tmp_path):
    old = tmp_path / "old"
    new = tmp_path / "new"
    async with Node(old, listen="127.0.0.1:0", identity_work=0) as node:
        assert macos.take_flushed(old / "identity.pem", old)
        await node.report("shop", 1)
        assert macos.take_flushed(old / "store.db-wal")
        for pragma in ("fullfsync", "checkpoint_fullfsync"):
            assert node.peer.store.database.rows(f"PRAGMA {pragma}") == [(1,)]
    back_up(old, tmp_path / "node.zip")
    assert macos.take_flushed(tmp_path / "node.zip", tmp_path)
    restore(tmp_path / "node.zip", new)
    assert macos.take_flushed(new / "identity.pem", new / "store.db", new)
    assert not macos.synced


@pytest.mark.parametrize("refusal", [errno.ENOTSUP, errno.EINVAL, errno.ENOTTY])
def test_a_file_system_that_refuses_the_flush_gets_a_plain_sync(macos, tmp_path, refusal):
    macos.refusal = refusal
    with (tmp_path / "file").open("wb") as file:
        sync_file(file.fileno(), data_only=True)
    assert macos.synced == {(tmp_path / "file").stat().st_ino}


def test_a_failed_write_is_not_taken_for_a_refusal(macos, tmp_path):
    macos.refusal = errno.EIO
    with (tmp_path / "file").open("wb") as file, pytest.raises(OSError, match="Input/output"):
        sync_file(file.fileno())
