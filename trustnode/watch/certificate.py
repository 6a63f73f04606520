"""How a client's TLS certificate is checked. There is no way to switch that off."""

import ssl
from pathlib import Path

from aiohttp import Fingerprint
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from trustnode.text import text_of
from trustnode.watch.client import Refused

Check = ssl.SSLContext | Fingerprint | bool  # True is the system's own check


def checks_for(file: Path | None) -> list[Check]:
    """Returns the checks of which the server must pass one.

    With the user's `file`, the server must show that very certificate, whatever names it has. Or it
    must show one that the file's certificates have signed for its host.
    """
    if file is None:
        return [True]
    try:
        certificates = x509.load_pem_x509_certificates(text_of(file.read_bytes()).encode())
    except OSError as error:
        raise Refused(f"cannot read the certificate {file}: {error.strerror}") from None
    except ValueError:
        raise Refused(f"{file} must be a PEM file, with a BEGIN CERTIFICATE line") from None
    signers = b"".join(one.public_bytes(Encoding.DER) for one in certificates)
    signed = ssl.create_default_context(cadata=signers)
    return [Fingerprint(certificates[0].fingerprint(SHA256())), signed]
