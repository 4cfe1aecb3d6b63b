"""How a watch gets into an OPC UA server: the endpoint that it picks, its certificate, and its user."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from twin.base.errors import InputError, extra
from twin.live.serving import is_loopback
from twin.opcua.certificates import Identity, load_certificates, load_identity
from twin.watching.maps import OpcUaOptions
from twin.watching.source import Endpoint

with extra("opcua"):
    from asyncua import Client, ua
    from asyncua.crypto import security_policies, uacrypto

_OPEN = security_policies.SecurityPolicyNone.URI
# Both are in order of preference. The policies that the standard has withdrawn are left out.
_MODES = (ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.Sign)
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
_USER_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed", "BadSecurityPolicyRejected")  # as prefixes


class SignIn:
    """The `[opcua]` table of a map, with its files and its password loaded."""

    def __init__(self, endpoint: Endpoint, options: OpcUaOptions) -> None:
        if "@" in endpoint.url.split("/")[2]:
            raise InputError(
                "an address must not hold a user or a password. Give 'user' in the map's [opcua] table, "
                f"and the password in the environment variable {options.password_variable}."
            )
        self._endpoint = endpoint
        self._options = options
        self._password = _password_of(options)
        self._identity = _identity_of(options)
        self._server_certificate = None
        if options.server_certificate is not None:
            self._server_certificate = load_certificates(options.server_certificate, "opcua.server_certificate")[0]
        self._warnings: set[str] = set()

    def prepare(self, client: Client, offers: Sequence[Any]) -> None:
        """Set a client up for the best of the endpoints that its server offers."""
        offers = [offer for offer in offers if offer.EndpointUrl.startswith(ua.OPC_TCP_SCHEME)]
        offer = self._secure(client, self._identity, offers) if self._identity else self._open_offer(offers)
        self._set_user(client, offer)

    def explain(self, status: str) -> InputError | None:
        """The error for a status code's name, if it means that the server will not let this client in."""
        options = self._options
        server = self._endpoint.url
        if status in _USER_REFUSALS and options.user is not None:
            mend = f"Check opcua.user in the map, and the password in {options.password_variable}."
            return InputError(f"{server} refused the user '{options.user}' ({status}). {mend}")
        if status.startswith(_CERTIFICATE_REFUSALS) and self._identity is not None:
            mend = f"Have the server trust {options.certificate}."
            return InputError(f"{server} refused the certificate ({status}). {mend}")
        if status in _USER_REFUSALS:
            return InputError(f"{server} refused an anonymous client ({status}). Give opcua.user in the map.")
        return None

    def _open_offer(self, offers: Sequence[Any]) -> Any:
        for offer in offers:
            if offer.SecurityPolicyUri == _OPEN:
                return offer
        mend = "Give opcua.certificate and opcua.key in the map."
        raise InputError(f"{self._endpoint.url} has no open endpoint. {mend}")

    def _secure(self, client: Client, identity: Identity, offers: Sequence[Any]) -> Any:
        offer, policy = self._secure_offer(offers)
        presented = uacrypto.x509_from_der(offer.ServerCertificate)
        if self._server_certificate is None:
            self._warn("is taken on trust. To check that it is the right server, give opcua.server_certificate")
        elif presented != self._server_certificate:
            raise InputError(
                f"{self._endpoint.url} has another certificate than {self._options.server_certificate}. "
                "If the server has a new one, give that as opcua.server_certificate."
            )
        client.application_uri = identity.uri
        client.security_policy = policy(presented, identity.certificate, identity.key, offer.SecurityMode)
        client.uaclient.set_security(client.security_policy)
        return offer

    def _secure_offer(self, offers: Sequence[Any]) -> tuple[Any, Any]:
        """An endpoint, and the class of its policy. A map that gives a certificate never gets an open one."""
        for mode in _MODES:
            for policy in _POLICIES:
                for offer in offers:
                    if offer.SecurityMode == mode and offer.SecurityPolicyUri == policy.URI:
                        return offer, policy
        wanted = ", ".join(_name_of(policy.URI) for policy in _POLICIES)
        offered = ", ".join(sorted({_name_of(offer.SecurityPolicyUri) for offer in offers}))
        raise InputError(
            f"{self._endpoint.url} offers only the security policies: {offered}. Enable one of {wanted} on the server, "
            "or remove opcua.certificate from the map to use an open endpoint."
        )

    def _set_user(self, client: Client, offer: Any) -> None:
        user = self._options.user
        kind = ua.UserTokenType.Anonymous if user is None else ua.UserTokenType.UserName
        tokens = [token for token in offer.UserIdentityTokens or () if token.TokenType == kind]
        if offer.UserIdentityTokens and not tokens:
            mend = "needs a user. Give opcua.user in" if user is None else "takes no user name. Remove opcua.user from"
            raise InputError(f"{self._endpoint.url} {mend} the map.")
        if user is None:
            return
        client.set_user(user)
        client.set_password(self._password)
        token_policy = (tokens and tokens[0].SecurityPolicyUri) or offer.SecurityPolicyUri
        if token_policy == _OPEN and offer.SecurityMode != ua.MessageSecurityMode.SignAndEncrypt:
            self._warn("is sent the password as plain text. To encrypt it, give opcua.certificate and opcua.key")

    def _warn(self, weakness: str) -> None:
        """Say it once, if the network can be listened to."""
        is_local = self._endpoint.host == "localhost" or is_loopback(self._endpoint.host)
        if not is_local and weakness not in self._warnings:
            self._warnings.add(weakness)
            warnings.warn(f"{self._endpoint.url} {weakness} in the map.", stacklevel=1)


def _password_of(options: OpcUaOptions) -> str:
    if options.user is None:
        return ""
    if options.password_variable not in os.environ:
        variable = options.password_variable
        raise InputError(f"opcua.user: put the password of '{options.user}' in the environment variable {variable}.")
    return os.environ[options.password_variable]


def _identity_of(options: OpcUaOptions) -> Identity | None:
    if options.certificate is None and options.key is None and options.server_certificate is None:
        return None
    if options.certificate is None or options.key is None:
        raise InputError("the secure mode of OPC UA needs both opcua.certificate and opcua.key in the map.")
    return load_identity(options.certificate, options.key, "opcua.certificate", "opcua.key")


def _name_of(policy_uri: str) -> str:
    return policy_uri.rpartition("#")[2]
