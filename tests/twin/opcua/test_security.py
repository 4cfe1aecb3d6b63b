import pytest

from tests.twin.opcua.serving import Served, certified, ua
from twin.base.errors import InputError
from twin.opcua.security import load_security


def secure_client(served, files, security="Basic256Sha256,SignAndEncrypt"):
    client = served.client()
    client.set_security_string(",".join([security, *map(str, files)]))
    return client


@pytest.fixture
def served(tmp_path):
    """It trusts `friend` and `expired`."""
    trusted = tmp_path / "trusted"
    trusted.mkdir()
    for name, days in (("friend", 30), ("expired", -1)):
        certificate, _ = certified(tmp_path / name, "client", days=days)
        (trusted / f"{name}.der").write_bytes(certificate.read_bytes())
    with Served(security=load_security(*certified(tmp_path, "server"), trusted)) as served:
        served.advance(5)
        yield served


def files_of(folder):
    return folder / "client.der", folder / "client-key.pem"


def test_every_endpoint_signs_and_encrypts_and_serves_a_trusted_client(served, tmp_path):
    endpoints = served.client().connect_and_get_server_endpoints()
    assert {endpoint.SecurityMode for endpoint in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    assert {endpoint.Server.ApplicationUri for endpoint in endpoints} == {"urn:test:server"}
    for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"):
        client = secure_client(served, files_of(tmp_path / "friend"), f"{policy},SignAndEncrypt")
        client.connect()
        assert client.write({"u": 1.0}) == ["Good"]


def test_the_open_channel_that_lists_the_endpoints_carries_no_session(served):
    with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
        served.connect()
    assert served.told == ["Refused a session over OPC UA: its client does not sign and encrypt."]


def test_a_certificate_must_be_trusted_and_in_date(served, tmp_path):
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
        secure_client(served, certified(tmp_path, "stranger")).connect()
    assert "'CN=stranger' is not in --opcua-trust" in served.told[-1]
    with pytest.raises(ua.uaerrors.BadCertificateTimeInvalid):
        secure_client(served, files_of(tmp_path / "expired")).connect()


def test_without_a_trust_list_any_certificate_is_let_in(tmp_path):
    with Served(security=load_security(*certified(tmp_path, "server"), None)) as served:
        served.advance(5)
        client = secure_client(served, certified(tmp_path, "stranger"))
        client.connect()
        assert client.read("twin.time") == 5


def test_a_wrong_file_is_named_with_its_flag(tmp_path):
    certificate, key = certified(tmp_path, "server")
    _, other_key = certified(tmp_path, "client")
    (tmp_path / "empty").mkdir()
    mistakes = {
        "--opcua-certificate: .* is not a certificate": (key, key, None),
        "--opcua-key: .* is not a private key": (certificate, certificate, None),
        "--opcua-key: .* is not the key of": (certificate, other_key, None),
        "--opcua-key: cannot read": (certificate, tmp_path / "lost.pem", None),
        "--opcua-certificate: .* is valid only from": (*certified(tmp_path / "old", "server", days=-1), None),
        "--opcua-certificate: .* has no URI": (*certified(tmp_path / "web", "server", has_uri=False), None),
        "--opcua-trust: .* has no certificate": (certificate, key, tmp_path / "empty"),
    }
    for message, files in mistakes.items():
        with pytest.raises(InputError, match=message):
            load_security(*files)
