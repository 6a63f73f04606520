"""Implements the Noise_XXpsk0_25519_ChaChaPoly_SHA256 handshake (Noise, revision 34).

The `noiseprotocol` package calls itself alpha, and assumes a reliable stream. A message that fails
uses up its handshake, so one forged datagram would end it. It also counts nonces itself, so a lost
or reordered packet would end the link. A test runs this handshake against it from both sides.
"""

from hashlib import sha256

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from protocols.reasons import Reason, Refused

NAME = b"Noise_XXpsk0_25519_ChaChaPoly_SHA256"

_PATTERN = (("psk", "e"), ("e", "ee", "s", "es"), ("s", "se"))
_KEY, _TAG = 32, 16


def nonce(counter: int) -> bytes:
    return b"\0\0\0\0" + counter.to_bytes(8, "little")


class Handshake:
    """A Handshake is one side's state. `ephemeral` is 32 fresh random bytes."""

    def __init__(
        self,
        initiator: bool,
        static: X25519PrivateKey,
        ephemeral: bytes,
        psk: bytes,
        prologue: bytes,
    ) -> None:
        self.remote_static = b""
        self._initiator = initiator
        self._static = static
        self._seed = ephemeral
        self._psk = psk
        self._ephemeral: X25519PrivateKey  # made when sent: a refused hello costs no curve work
        self._remote_ephemeral = b""
        self._step = self._counter = 0
        self._chaining = self._hash = sha256(NAME).digest()
        self._key = b""
        self._mix_hash(prologue)

    def write(self, payload: bytes) -> bytes:
        message = b""
        for token in _PATTERN[self._step]:
            if token == "e":
                self._ephemeral = X25519PrivateKey.from_private_bytes(self._seed)
                message += self._mix_ephemeral(self._ephemeral.public_key().public_bytes_raw())
            elif token == "s":
                message += self._encrypt(self._static.public_key().public_bytes_raw())
            else:
                self._mix_secret(token)
        self._step += 1
        return message + self._encrypt(payload)

    def read(self, message: bytes) -> bytes:
        """Returns the payload. A message that fails leaves the state as it was."""
        before = vars(self).copy()
        try:
            return self._read(message)
        except (InvalidTag, ValueError, Refused):
            vars(self).update(before)
            raise Refused(Reason.BAD_HANDSHAKE) from None

    def split(self) -> tuple[ChaCha20Poly1305, ChaCha20Poly1305]:
        """Returns the sending and the receiving cipher, after the third message."""
        first, second = map(ChaCha20Poly1305, self._hkdf(b"", 2))
        return (first, second) if self._initiator else (second, first)

    def _read(self, message: bytes) -> bytes:
        for token in _PATTERN[self._step]:
            if token == "e":
                self._remote_ephemeral = self._mix_ephemeral(message[:_KEY])
                message = message[_KEY:]
            elif token == "s":
                self.remote_static = self._decrypt(message[: _KEY + _TAG])
                message = message[_KEY + _TAG :]
            else:
                self._mix_secret(token)
        self._step += 1
        return self._decrypt(message)

    def _mix_secret(self, token: str) -> None:
        if token == "psk":
            self._chaining, extra, self._key = self._hkdf(self._psk, 3)
            self._mix_hash(extra)
            return
        mine, theirs = (token[0], token[1]) if self._initiator else (token[1], token[0])
        private = self._ephemeral if mine == "e" else self._static
        public = self._remote_ephemeral if theirs == "e" else self.remote_static
        try:
            self._mix_key(private.exchange(X25519PublicKey.from_public_bytes(public)))
        except ValueError:  # a point of low order
            raise Refused(Reason.BAD_HANDSHAKE) from None

    def _mix_ephemeral(self, public: bytes) -> bytes:
        self._mix_hash(public)
        self._mix_key(public)
        return public

    def _mix_key(self, material: bytes) -> None:
        self._chaining, self._key = self._hkdf(material, 2)
        self._counter = 0

    def _mix_hash(self, data: bytes) -> None:
        self._hash = sha256(self._hash + data).digest()

    def _hkdf(self, material: bytes, count: int) -> list[bytes]:
        keys = HKDF(SHA256(), count * _KEY, self._chaining, None).derive(material)
        return [keys[at : at + _KEY] for at in range(0, len(keys), _KEY)]

    def _encrypt(self, plain: bytes) -> bytes:
        sealed = ChaCha20Poly1305(self._key).encrypt(nonce(self._counter), plain, self._hash)
        self._counter += 1
        self._mix_hash(sealed)
        return sealed

    def _decrypt(self, sealed: bytes) -> bytes:
        plain = ChaCha20Poly1305(self._key).decrypt(nonce(self._counter), sealed, self._hash)
        self._counter += 1
        self._mix_hash(sealed)
        return plain
