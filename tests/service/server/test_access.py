"""TLS, mutual TLS and the bearer token."""

import codecs
import datetime
import ipaddress
import json

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from mcnoma import AccessError, InvalidInputError, UnavailableError
from mcnoma_client import Client, Tls
from mcnoma_service.server.main import warn_if_exposed
from tests.support.servers import Server, mcnoma
from tests.support.slots import cell

TOKEN = "correct-horse-battery"
SERVER_FILES = "--tls-cert", "server.pem", "--tls-key", "server.key"


def issue(folder, name, issuer=None, days_ago=0):
    """Write NAME.pem and NAME.key. With no issuer it is an authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    now -= datetime.timedelta(days_ago)
    subject, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(days=1)
    signer, signing_key = issuer or (subject, key)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(
            signer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .add_extension(loopback, critical=False)
        .sign(signing_key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return subject, key


@pytest.fixture
def keys(tmp_path, monkeypatch):
    """Certificates in the working folder. Returns the server's flags."""
    authority = issue(tmp_path, "ca")
    issue(tmp_path, "server", authority)
    issue(tmp_path, "client", authority)
    issue(tmp_path, "stranger", issue(tmp_path, "other-ca"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "torn.pem").write_bytes((tmp_path / "ca.pem").read_bytes()[:200])
    (tmp_path / "wide.pem").write_text((tmp_path / "ca.pem").read_text(), "utf-16")
    return SERVER_FILES


def assert_only_first_connects(server, problem, good, *bad):
    for tls, cause in bad:
        with (
            Client(server.address, tls=tls, retry=False) as client,
            pytest.raises(UnavailableError, match=cause),
        ):
            client.allocate(problem)
    with Client(server.address, tls=good) as client:
        assert client.allocate(problem).weighted_sum_rate > 0
    assert all(json.loads(line)["event"] for line in server.log)


def test_tls(keys, rng):
    with Server(*keys) as server:
        untrusted = [(tls, "certificate is not trusted") for tls in (Tls(), Tls("other-ca.pem"))]
        assert_only_first_connects(
            server, cell(rng, 2, 2), Tls("ca.pem"), (None, "may need TLS"), *untrusted
        )
        assert mcnoma("health", "--server", server.address, "--tls-ca", "ca.pem").returncode == 0


def test_mutual_tls(keys, rng):
    good, stranger = (Tls("ca.pem", f"{n}.pem", f"{n}.key") for n in ("client", "stranger"))
    with Server(*keys, "--tls-client-ca", "ca.pem") as server:
        assert_only_first_connects(
            server,
            cell(rng, 2, 2),
            good,
            (Tls("ca.pem"), "need a client certificate"),
            (stranger, "may not trust this client"),
        )


def test_byte_order_marks_comments_and_windows_line_ends_change_nothing(keys, tmp_path, rng):
    def marked(name):
        return codecs.BOM_UTF8 + (tmp_path / name).read_bytes().replace(b"\n", b"\r\n")

    for name, content in {
        "server.pem": marked("server.pem") + marked("ca.pem"),
        "ca.pem": marked("other-ca.pem") + "# Zürich\n".encode() + marked("ca.pem"),
        **{name: marked(name) for name in ("server.key", "client.pem", "client.key")},
    }.items():
        (tmp_path / name).write_bytes(content)
    with Server(*keys, "--tls-client-ca", "ca.pem") as server:
        good = Tls("ca.pem", "client.pem", "client.key")
        assert_only_first_connects(server, cell(rng, 2, 2), good, (Tls("ca.pem"), "certificate"))


def test_tls_towards_a_plain_server_is_named(keys, server, rng):
    assert_only_first_connects(server, cell(rng, 2, 2), None, (Tls("ca.pem"), "not( to)? use TLS"))


def test_a_client_names_files_that_are_mixed_up(keys):
    with pytest.raises(InvalidInputError, match=r"tls\.key: expected a private key.*certificate"):
        Client(tls=Tls("ca.pem", "client.pem", "client.pem"))


def test_certificates_that_are_out_of_date_are_warned_of(keys, tmp_path):
    issue(tmp_path, "server", issue(tmp_path, "ca", days_ago=-5), days_ago=5)
    with Server(*keys, "--tls-client-ca", "ca.pem") as server:
        (expired,) = server.events("certificate has expired")
        (early,) = server.events("certificate is not yet valid")
    assert (expired["flag"], early["flag"]) == ("--tls-cert", "--tls-client-ca")


@pytest.mark.parametrize("source", ["file", "environment"])
@pytest.mark.slow
def test_every_allocator_rpc_needs_the_token(tmp_path, rng, client, source):
    (tmp_path / "token").write_text(TOKEN + "\r\n", "utf-8-sig")
    problem = cell(rng, 2, 2)
    allocation = client.allocate(problem).allocation

    def streamed(caller):
        with caller.allocate_stream() as stream:
            return stream.allocate(problem)

    calls = (
        lambda caller: caller.allocate(problem),
        lambda caller: caller.allocate_batch([problem]),
        lambda caller: caller.audit(problem, allocation),
        streamed,
    )
    with (
        Server("--token-file", str(tmp_path / "token"))
        if source == "file"
        else Server(environment={"MCNOMA_TOKEN": TOKEN})
    ) as server:
        for token in None, TOKEN[:-1], TOKEN + "x":
            with Client(server.address, token=token) as caller:
                assert caller.is_serving()
                for call in calls:
                    with pytest.raises(AccessError):
                        call(caller)
        with Client(server.address, token=TOKEN) as caller:
            assert all(call(caller) for call in calls)
        assert server.metric("mcnoma_errors_total", reason="unauthenticated") == 12
    assert TOKEN[:-1] not in "".join(server.log)


@pytest.mark.parametrize(
    ("flags", "environment", "message"),
    [
        (("--tls-cert", "server.pem"), {}, "TLS needs both"),
        (("--tls-cert", "server.pem", "--tls-key", "client.key"), {}, "not the unencrypted key"),
        (("--tls-cert", "absent.pem", "--tls-key", "server.key"), {}, "--tls-cert: cannot read"),
        (
            ("--tls-cert", "server.key", "--tls-key", "server.pem"),
            {},
            "--tls-cert: expected a cert",
        ),
        ((*SERVER_FILES, "--tls-client-ca", "ca.key"), {}, "--tls-client-ca: expected a cert"),
        ((*SERVER_FILES, "--tls-client-ca", "torn.pem"), {}, "torn.pem is damaged"),
        ((*SERVER_FILES, "--tls-client-ca", "wide.pem"), {}, "wide.pem is in UTF-16"),
        (("--token-file", "absent"), {}, "--token-file: cannot read"),
        ((), {"MCNOMA_TOKEN": ""}, "token: expected one non-empty line"),
    ],
)
@pytest.mark.slow
def test_a_broken_setting_never_leaves_the_door_open(keys, flags, environment, message):
    done = mcnoma("serve", "--listen", "127.0.0.1:0", *flags, env=environment)
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize(
    ("listen", "encrypted", "authenticated", "warns"),
    [
        ("localhost:1", False, False, False),
        ("[::1]:1", False, False, False),
        ("0.0.0.0:1", True, True, False),
        ("0.0.0.0:1", True, False, True),
        ("[::]:1", False, True, True),
    ],
)
def test_listening_wider_unprotected_warns(caplog, listen, encrypted, authenticated, warns):
    warn_if_exposed(listen, encrypted, authenticated)  # called directly: tests bind only loopback
    assert caplog.messages == ["listening beyond loopback unprotected"] * warns
