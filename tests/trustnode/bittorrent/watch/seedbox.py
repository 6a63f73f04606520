"""What a seedbox puts before its client: a proxy with a Basic login, and a certificate."""

import ssl
from datetime import UTC, datetime, timedelta

import aiohttp
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.trustnode.bittorrent.watch.fakes import Fake, basic


class Proxy(Fake):
    kind = "qbittorrent"

    def __init__(self, behind, user, password):
        super().__init__(None)
        self.login = user, password
        self.passes_login = True
        self.scheme = "Basic"
        self._behind = behind

    async def answer(self, request):
        if (given := request.headers.get("Authorization")) != basic(*self.login):
            self.failed_logins += bool(given)
            return web.Response(status=401, headers={"WWW-Authenticate": f"{self.scheme} realm=x"})
        passed = {"Cookie", "Content-Type", *["Authorization"] * self.passes_login}
        headers = {name: request.headers[name] for name in passed if name in request.headers}
        url = self._behind + request.path_qs
        body = await request.read()
        async with aiohttp.request(request.method, url, headers=headers, data=body) as answer:
            cookies = [("Set-Cookie", one) for one in answer.headers.getall("Set-Cookie", [])]
            return web.Response(status=answer.status, body=await answer.read(), headers=cookies)


def certificate_for(name, signer=None, authority=False):
    """Returns a certificate and its key. `signer` is another such pair."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer, issuer_key = (signer[0].subject, signer[1]) if signer else (subject, key)
    now = datetime.now(UTC)
    times = now - timedelta(1), now + timedelta(1)
    number = x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), number, *times)
    for extension, critical in (
        (x509.SubjectAlternativeName([x509.DNSName(name)]), False),
        (x509.BasicConstraints(authority, None), True),
        (x509.KeyUsage(True, False, False, False, False, authority, False, False, False), True),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), False),
    ):
        builder = builder.add_extension(extension, critical)
    return builder.sign(issuer_key, hashes.SHA256()), key


def saved(folder, certificate, key):
    """Returns the certificate's file, and a server's context with it."""
    pem = serialization.Encoding.PEM
    file = folder / f"{certificate.serial_number}.pem"
    file.write_bytes(certificate.public_bytes(pem))
    form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    file.with_suffix(".key").write_bytes(key.private_bytes(pem, *form))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file, file.with_suffix(".key"))
    return file, context


def self_signed(folder):
    """As they usually are, it is not for the name by which the client is reached."""
    return saved(folder, *certificate_for("seedbox.example"))
