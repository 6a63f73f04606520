"""Links with no curve arithmetic, for large simulations. Packets keep their number and size."""

from contextlib import contextmanager
from unittest.mock import patch

_OVERHEAD = (48, 96, 64)  # of the three handshake messages: keys and tags
_TAG = bytes(16)


class _Cipher:
    def encrypt(self, nonce, plain, head):
        return plain + _TAG

    def decrypt(self, nonce, sealed, head):
        return sealed[: -len(_TAG)]


class _Handshake:
    remote_static = b""
    _ciphers = _Cipher(), _Cipher()

    def __init__(self, initiator, static, ephemeral, psk, prologue):
        self._step, self._seed = 0, ephemeral

    def write(self, payload):
        self._step += 1
        return self._seed.ljust(_OVERHEAD[self._step - 1], b"\0") + payload

    def read(self, message):
        self._step += 1
        return message[_OVERHEAD[self._step - 1] :]

    def split(self):
        return self._ciphers


@contextmanager
def no_crypto():
    with (
        patch("overlay.transport.links.Handshake", _Handshake),
        patch("protocols.wire.packets.verify", lambda *signed: True),
    ):
        yield
