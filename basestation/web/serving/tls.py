"""The dashboard's certificate."""

import datetime
import ipaddress
import logging
import os
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from shared_proto.errors import OverhearError

_LIFETIME = datetime.timedelta(days=820)  # Apple's systems refuse more than 825
_RENEW_BEFORE = datetime.timedelta(days=60)

log = logging.getLogger(__name__)


class Certificate(NamedTuple):
    context: ssl.SSLContext
    fingerprint: str  # SHA-256, as browsers show it


def load(certificate: Path, key: Path) -> Certificate:
    remedy = "put it right, or take `certificate` and `key` out of the settings for a self-signed one"
    try:
        for path in (certificate, key):
            if not path.is_file():
                raise OverhearError(f"cannot serve HTTPS: there is no file {path}; {remedy}")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key, password="")
        return Certificate(context, _leaf(certificate).fingerprint(hashes.SHA256()).hex(":").upper())
    except (ssl.SSLError, ValueError) as error:
        raise OverhearError(
            f"cannot serve HTTPS: {certificate} and {key} are not a PEM certificate and its unencrypted key;"
            f" {remedy}"
        ) from error
    except OSError as error:
        raise OverhearError(f"cannot read {certificate} or {key}: {error.strerror}; {remedy}") from error


def self_signed(folder: Path, address: str) -> Certificate:
    """It is kept, so that a browser has to be told only once to trust it."""
    certificate, key = folder / "self-signed.crt", folder / "self-signed.key"
    now, old = datetime.datetime.now(datetime.UTC), None
    with suppress(OverhearError):
        old = load(certificate, key)
        if _leaf(certificate).not_valid_after_utc > now + _RENEW_BEFORE:
            return old
    public, secret = _signed(address, now)
    try:
        _store({certificate: public, key: secret})
    except OSError as error:
        cause = f"cannot write a certificate to {folder}: {error.strerror}"
        if not old and not hasattr(os, "memfd_create"):
            raise OverhearError(cause) from error
        log.warning("The base %s; it serves %s", cause, "the old one" if old else "one from memory")
        return old or _from_memory(public + secret)
    return load(certificate, key)


def _leaf(certificate: Path) -> x509.Certificate:
    return x509.load_pem_x509_certificates(certificate.read_bytes())[0]


def _store(files: dict[Path, bytes]) -> None:
    """The old files stay until both new ones are written."""
    drafts = {path: path.with_name(f"{path.name}.new") for path in files}
    try:
        for path, draft in drafts.items():
            mode = 0o600 if path.suffix == ".key" else 0o644
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
                file.write(files[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _from_memory(both: bytes) -> Certificate:
    with open(os.memfd_create("certificate"), "wb", buffering=0) as file:
        file.write(both)
        path = Path(f"/proc/self/fd/{file.fileno()}")  # ssl loads only from a path
        return load(path, path)


def _signed(address: str, now: datetime.datetime) -> tuple[bytes, bytes]:
    """A new certificate and its key, in PEM."""
    secret = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Overhear base station")])
    start = now - datetime.timedelta(days=1)
    signed = (
        x509.CertificateBuilder(subject, subject, secret.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(_names(address)), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(secret, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return signed.public_bytes(pem), private


def _names(address: str) -> list[x509.GeneralName]:
    host = socket.gethostname()
    names: list[x509.GeneralName] = []
    for name in dict.fromkeys((host, f"{host.split('.')[0]}.local", "localhost", "127.0.0.1", address)):
        try:
            if not (number := ipaddress.ip_address(name)).is_unspecified:
                names.append(x509.IPAddress(number))
        except ValueError:
            if name.isascii():
                names.append(x509.DNSName(name))
    return names
