"""Certificates and keys from a user's files, checked so that a mistake is named before anything connects."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from twin.base.errors import InputError, extra

with extra("opcua"):
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

_PEM_MARK = b"-----BEGIN"
_ENDINGS = (".der", ".pem", ".crt", ".cer")
_FEWEST_BITS = 2048
_MOST_BITS = 4096


@dataclass(frozen=True)
class Identity:
    """What a server or a client proves itself with. `uri` is the application's, which the certificate states."""

    certificate: x509.Certificate
    key: RSAPrivateKey
    uri: str


def load_identity(certificate_file: Path, key_file: Path, certificate_source: str, key_source: str) -> Identity:
    """A certificate with its private key. The two sources are the flags or keys that named the files."""
    certificate = load_certificates(certificate_file, certificate_source)[0]
    key = _load_key(key_file, key_source)
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_source}: {key_file} is not the key of {certificate_file}. Give the two of one pair.")
    if not is_in_date(certificate):
        dates = f"from {certificate.not_valid_before_utc:%Y-%m-%d} to {certificate.not_valid_after_utc:%Y-%m-%d}"
        raise InputError(f"{certificate_source}: {certificate_file} is valid only {dates}. Make a new one.")
    uris = _uris_in(certificate)
    if not uris:
        raise InputError(
            f"{certificate_source}: {certificate_file} has no URI among its subject's alternative names, "
            "which OPC UA requires. docs/opcua.md has a command that makes a certificate with one."
        )
    return Identity(certificate, key, uris[0])


def load_trusted(path: Path, source: str) -> list[x509.Certificate]:
    """The certificates in a file, or in the files of a folder."""
    if not path.is_dir():
        return load_certificates(path, source)
    certificates = []
    for file in sorted(path.iterdir()):
        if file.suffix.lower() in _ENDINGS:
            certificates += load_certificates(file, source)
    if not certificates:
        raise InputError(f"{source}: {path} has no certificate. Put in files that end in {', '.join(_ENDINGS)}.")
    return certificates


def load_certificates(file: Path, source: str) -> list[x509.Certificate]:
    """The one or more certificates in a PEM or DER file."""
    content = _read(file, source)
    try:
        if _PEM_MARK in content:
            return x509.load_pem_x509_certificates(content)
        return [x509.load_der_x509_certificate(content)]
    except ValueError:
        raise InputError(f"{source}: {file} is not a certificate. Give an X.509 file, as PEM or DER.") from None


def is_in_date(certificate: x509.Certificate) -> bool:
    """Whether a certificate is valid now."""
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _load_key(file: Path, source: str) -> RSAPrivateKey:
    content = _read(file, source)
    load = serialization.load_pem_private_key if _PEM_MARK in content else serialization.load_der_private_key
    try:
        key = load(content, password=None)
    except TypeError:
        raise InputError(f"{source}: {file} has a password. Give a copy without one, that only you can read.") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{source}: {file} is not a private key. Give an RSA key, as PEM or DER.") from None
    if not (isinstance(key, RSAPrivateKey) and _FEWEST_BITS <= key.key_size <= _MOST_BITS):
        raise InputError(f"{source}: {file} must be an RSA key of {_FEWEST_BITS} to {_MOST_BITS} bits.")
    return key


def _uris_in(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return []
    return names.value.get_values_for_type(x509.UniformResourceIdentifier)


def _read(file: Path, source: str) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{source}: cannot read {file} ({error.strerror}).") from None
