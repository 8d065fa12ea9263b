"""The dashboard's certificate."""

import datetime
import ipaddress
import os
import socket
import ssl
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from shared_proto.errors import OverhearError

_LIFETIME = datetime.timedelta(days=820)  # Apple's systems refuse more than 825
_RENEW_BEFORE = datetime.timedelta(days=60)


def check_pair(certificate: Path, key: Path) -> None:
    for path in (certificate, key):
        if not path.is_file():
            raise OverhearError(f"cannot serve HTTPS: there is no file {path}")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise OverhearError(
            f"cannot serve HTTPS: {certificate} and {key} are not a PEM certificate and its unencrypted key"
        ) from error
    except OSError as error:
        raise OverhearError(f"cannot read {certificate} or {key}: {error.strerror}") from error


def fingerprint(certificate: Path) -> str:
    """SHA-256, as browsers show it."""
    leaf = x509.load_pem_x509_certificates(certificate.read_bytes())[0]
    return leaf.fingerprint(hashes.SHA256()).hex(":").upper()


def self_signed(folder: Path, address: str) -> tuple[Path, Path]:
    """A certificate and its key. They are kept, so that a browser has to be told only once to trust them."""
    certificate, key = folder / "self-signed.crt", folder / "self-signed.key"
    now = datetime.datetime.now(datetime.UTC)
    if _usable(certificate, key, now):
        return certificate, key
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
    try:
        with open(key, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(
                secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
            )
        certificate.write_bytes(signed.public_bytes(pem))
    except OSError as error:
        raise OverhearError(f"cannot write a certificate to {folder}: {error.strerror}") from error
    return certificate, key


def _usable(certificate: Path, key: Path, now: datetime.datetime) -> bool:
    try:
        check_pair(certificate, key)
    except OverhearError:
        return False
    return x509.load_pem_x509_certificate(certificate.read_bytes()).not_valid_after_utc > now + _RENEW_BEFORE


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
