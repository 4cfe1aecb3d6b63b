"""The secure mode: what the server proves itself with, and which clients it lets in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twin.base.errors import extra
from twin.opcua.certificates import Identity, is_in_date, load_identity, load_trusted

with extra("opcua"):
    from asyncua import ua
    from cryptography import x509

# The policies that the standard has not withdrawn, with the strongest first. Each signs and encrypts.
SECURE_POLICIES = (
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
)


@dataclass(frozen=True)
class Security:
    """`trusted` has the certificates of the clients that may connect. With None, any may."""

    identity: Identity
    trusted: list[x509.Certificate] | None

    def objection(self, channel: Any) -> tuple[int, str] | None:
        """The status code and the reason, if a channel with this security policy may not carry a session.

        An open channel must be allowed, since a client asks over one for the server's certificate. asyncua would let
        it carry a session too, even with no open endpoint.
        """
        if channel.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            return ua.StatusCodes.BadSecurityPolicyRejected, "its client does not sign and encrypt"
        certificate = x509.load_der_x509_certificate(channel.peer_certificate)
        name = f"the certificate of {certificate.subject.rfc4514_string()!r:.200}"
        if self.trusted is not None and certificate not in self.trusted:
            return ua.StatusCodes.BadCertificateUntrusted, f"{name} is not in --opcua-trust"
        if not is_in_date(certificate):
            return ua.StatusCodes.BadCertificateTimeInvalid, f"{name} has expired, or is not valid yet"
        return None


def load_security(certificate: Path, key: Path, trust: Path | None) -> Security:
    """From the files that the three flags of `twin serve` name."""
    identity = load_identity(certificate, key, "--opcua-certificate", "--opcua-key")
    trusted = None if trust is None else load_trusted(trust, "--opcua-trust")
    return Security(identity, trusted)
