"""TLS towards clients and towards the upstream."""

import contextlib
import ctypes
import re
import socket
import ssl

import pytest

from harness import (HEARTH, PATIENT, ReplyError, encode, free_port, is_hit, prove_cached, run,
                     wait_until)
from harness.certificates import Authority, Identity

TLS12, TLS13 = ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3
both_versions = pytest.mark.parametrize("version", [TLS12, TLS13], ids=["tls1.2", "tls1.3"])


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def start_secure(start_hearth, redis, authority, port):
    def start(identity=None, **directives):
        files = authority.directives(identity or authority.issue("hearth"))
        return start_hearth(redis, tls_listen=f"127.0.0.1:{port}", **PATIENT,
                            **{**files, **directives})

    return start


def admits(hearth, port, context):
    """In TLS 1.3 a refusal comes only after the handshake."""
    with contextlib.suppress(ssl.SSLError, ConnectionError):
        return hearth.connect(address=port, tls=context).call("PING") == "PONG"
    return False


@both_versions
def test_tls_and_plain_clients_share_the_tier(start_secure, authority, port, version, workers):
    hearth = start_secure(Authority(authority.directory, "middle", authority).issue("hearth"),
                          workers=workers)
    secure = hearth.connect(address=port, tls=authority.client(version=version))
    value = bytes(range(256)) * 2000
    hearth.connect().call("SET", "k", value)
    assert prove_cached(secure, "GET", "k") == value
    assert secure.pipeline([("SET", "large", value * 10), ("GET", "large")]) == ["OK", value * 10]
    assert secure.pipeline([("INCR", "n")] * 20_000) == list(range(1, 20_001))


def test_redis_cli(start_secure, authority, port):
    start_secure()
    command = ["redis-cli", "--tls", "--cacert", authority.certificate, "-p", port]
    assert run(command, input="SET k v\nGET k\n").stdout == "OK\nv\n"


def test_pipelined_replies_share_a_record(start_secure, authority, port):
    client = start_secure().connect(address=port, tls=authority.client())
    prove_cached(client, "GET", "k")
    client.write(encode("GET", "k") * 100)
    # One read never crosses the end of a record.
    assert client.socket.recv(65536) == b"$-1\r\n" * 100


@both_versions
@pytest.mark.parametrize("setting, admitted", [
    ("no", [True, True, True, True]), ("optional", [True, True, False, False]),
    ("yes", [True, False, False, False])])
def test_client_certificates(start_secure, authority, port, version, setting, admitted):
    hearth = start_secure(tls_auth_clients=setting)
    stranger = Authority(authority.directory, "other").issue("stranger")
    identities = [authority.issue("good"), None, stranger, authority.issue("old", days=-1)]
    assert [admits(hearth, port, authority.client(each, version))
            for each in identities] == admitted
    hearth.wait_for(tls_handshake_failures=admitted.count(False))


def test_a_directory_of_authorities(start_secure, authority, port, tmp_path):
    (tmp_path / "trusted").mkdir()
    trusted = Authority(tmp_path / "trusted")
    run(["openssl", "rehash", trusted.directory])
    hearth = start_secure(tls_auth_clients=True, tls_ca_cert_file=None,
                          tls_ca_cert_dir=trusted.directory)
    assert admits(hearth, port, authority.client(trusted.issue("good")))
    assert not admits(hearth, port, authority.client(authority.issue("stranger")))


@both_versions
@pytest.mark.parametrize("caching", [True, False])
def test_session_resumption(start_secure, authority, port, version, caching):
    start_secure(tls_session_caching=caching, tls_auth_clients=True, workers=2)
    context, session, resumed = authority.client(authority.issue("client"), version), None, []
    for _ in range(2):
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port)),
                                 server_hostname="localhost", session=session) as connection:
            connection.sendall(b"PING\r\n")
            assert connection.recv(100) == b"+PONG\r\n"
            session = connection.session
            resumed.append(connection.session_reused)
    assert resumed == [False, caching]


def test_protocols_and_ciphers(start_secure, authority, port):
    def cipher(version):
        client = hearth.connect(address=port, tls=authority.client(version=version))
        return client.socket.cipher()[0]

    weaker, stronger = "ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES256-GCM-SHA384"
    hearth = start_secure(tls_ciphers=f"{weaker}:{stronger}",
                          tls_ciphersuites="TLS_CHACHA20_POLY1305_SHA256")
    assert (cipher(TLS12), cipher(TLS13)) == (stronger, "TLS_CHACHA20_POLY1305_SHA256")
    hearth.call("CONFIG", "SET", "tls-prefer-server-ciphers", "yes")
    assert cipher(TLS12) == weaker
    for name, version in ("TLSv1.2", TLS12), ("TLSv1.3", TLS13):
        hearth.call("CONFIG", "SET", "tls-protocols", name)
        assert [each for each in (TLS12, TLS13)
                if admits(hearth, port, authority.client(version=each))] == [version]


def encrypt(identity, passphrase):
    key = identity.key.with_suffix(".locked")
    run(["openssl", "pkey", "-in", identity.key, "-aes128", "-passout", f"pass:{passphrase}",
         "-out", key])
    return Identity(identity.certificate, key)


def test_an_encrypted_key(start_secure, authority, port):
    hearth = start_secure(encrypt(authority.issue("hearth"), "sesame"), tls_key_file_pass="sesame")
    assert admits(hearth, port, authority.client())


def test_bad_files_are_refused_with_the_cause(authority, port):
    good, other = authority.issue("good"), authority.issue("other")
    old = authority.issue("old", days=-1)
    cases = [
        (Identity(good.certificate, other.key), [], "other.key: the key does not match"),
        (old, [], r"old.crt: the certificate expired on \d{4}-"),
        (Identity(good.key, good.key), [], "tls-cert-file .*cannot load a PEM certificate"),
        (Identity(good.certificate, "absent"), [], "tls-key-file absent: No such file"),
        (encrypt(good, "sesame"), [], "tls-key-file-pass does not open it"),
        (good, ["--tls-ca-cert-file", "absent"], "tls-ca-cert-file absent: .*No such file"),
        (good, ["--tls-ca-cert-dir", "absent"], "tls-ca-cert-dir absent: No such file"),
        (good, ["--tls-ciphers", "nonsense"], "tls-ciphers nonsense: no cipher"),
        (good, ["--tls-ciphersuites", "nonsense"], "tls-ciphersuites nonsense: no cipher"),
        (good, ["--upstream", "rediss://localhost:1", "--upstream-tls-cert-file", good.certificate,
                "--upstream-tls-key-file", other.key], "upstream-tls-key-file .*does not match"),
    ]
    for identity, flags, cause in cases:
        result = run([HEARTH, "--check-config", "--tls-listen", f"127.0.0.1:{port}",
                      "--tls-cert-file", identity.certificate, "--tls-key-file", identity.key,
                      *flags], check=False)
        assert result.returncode == 1 and re.search(cause, result.stderr), result.stderr


def test_a_reload_renews_the_certificate_and_keeps_connections(start_secure, authority, port):
    def serial():
        return hearth.connect(address=port, tls=authority.client()).socket.getpeercert()[
            "serialNumber"]

    hearth = start_secure()
    client, first = hearth.connect(address=port, tls=authority.client()), serial()
    prove_cached(client, "GET", "k")
    authority.issue("hearth", days=-1)
    with pytest.raises(ReplyError, match="expired"):
        hearth.call("RELOAD")
    hearth.call("CONFIG", "SET", "hz", 20)
    assert serial() == first
    authority.issue("hearth")
    hearth.call("RELOAD")
    assert serial() != first and is_hit(client, "GET", "k")


def test_stalled_and_mistaken_handshakes(start_secure, authority, port):
    hearth = start_secure(tls_handshake_timeout="2s")
    bystander = hearth.connect(address=port, tls=authority.client())
    openings = [b"", b"\x16\x03\x01\x02\x00\x01", b"PING\r\n" * 5] * 100
    stalled = [hearth.connect(address=port) for _ in openings]
    for client, opening in zip(stalled, openings):
        client.write(opening)
    assert bystander.call("PING") == "PONG"
    assert all(b"PONG" not in client.read_to_end() for client in stalled)
    hearth.wait_for(connected_clients=1, tls_handshake_failures=len(stalled))
    assert len(hearth.log().splitlines()) < 30


def test_half_a_record_and_a_cut_connection(start_secure, authority, port):
    hearth = start_secure()
    bystander, client = (hearth.connect(address=port, tls=authority.client()) for _ in range(2))
    client.call("PING")
    socket.socket.send(client.socket, b"\x17\x03\x03\x40\x00half")
    assert bystander.call("PING") == "PONG"
    client.close()
    hearth.wait_for(connected_clients=1)


@pytest.fixture
def start_behind(start_redis, start_hearth, authority, port):
    """Starts a Redis that shows `identity`, and Hearth in front of it."""
    def start(identity, host="localhost", feed=True, mutual=False, **directives):
        redis = start_redis(tls_port=port, tls_auth_clients=mutual,
                            **authority.directives(identity))
        directives.setdefault("upstream_tls_ca_cert_file", authority.certificate)
        return start_hearth(f"rediss://{host}:{port}", feed, origins=[redis], **directives), redis

    return start


def test_its_own_certificate_logs_no_client_in(start_behind, authority):
    """Only some servers can log a connection in by its certificate. The others refuse to try."""
    own = authority.issue("hearth")
    hearth, redis = start_behind(authority.issue("redis"), mutual=True,
                                 upstream_tls_cert_file=own.certificate,
                                 upstream_tls_key_file=own.key)
    redis.call("ACL", "SETUSER", "hearth", "on", ">secret", "~*", "&*", "+@all")
    redis.control.raw("CONFIG", "SET", "tls-auth-clients-user", "CN")
    client = hearth.connect()
    assert client.call("ACL", "WHOAMI") == b"default"
    assert client.pipeline([("MULTI",), ("ACL", "WHOAMI"), ("EXEC",)])[-1] == [b"default"]
    redis.call("ACL", "SETUSER", "default", ">other")
    redis.call("CLIENT", "KILL", "TYPE", "normal")
    assert hearth.connect().error("GET", "k").startswith("NOAUTH")


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
def test_every_upstream_connection_uses_tls(start_behind, authority, port, host):
    own = authority.issue("hearth")
    hearth, redis = start_behind(authority.issue("redis"), host, mutual=True, **PATIENT,
                                 upstream_tls_cert_file=own.certificate,
                                 upstream_tls_key_file=own.key)
    client = hearth.connect()
    assert prove_cached(client, "GET", "k") is None
    redis.call("SET", "k", "v")
    wait_until(lambda: client.call("GET", "k") == b"v", "the invalidation")
    assert client.call("BLPOP", "queue", 0.01) is None
    prove_cached(client, "GET", "k")
    hearth.call("RELOAD")
    assert is_hit(client, "GET", "k")
    plain = [row for row in redis.client_list() if not row["laddr"].endswith(f":{port}")]
    assert [row["cmd"][:6] for row in plain] == ["client"]


@pytest.mark.parametrize("fault, host, cause", [
    ("name", "localhost", "hostname mismatch"), ("name", "127.0.0.1", "IP address mismatch"),
    ("age", "localhost", "certificate has expired"), ("issuer", "localhost", "issuer|self.signed")])
def test_a_bad_upstream_certificate_is_refused(start_behind, authority, fault, host, cause):
    options = {"name": {"extension": "subjectAltName=DNS:elsewhere.test"}, "age": {"days": -1}}
    trust = {"upstream_tls_ca_cert_file": None} if fault == "issuer" else {}
    hearth, redis = start_behind(authority.issue("redis", **options.get(fault, {})), host,
                                 feed=False, upstream_outage="error", **trust)
    hearth.wait_for_log(cause)
    with pytest.raises(ReplyError, match=cause):
        hearth.connect().call("SET", "k", "v")
    assert redis.call("GET", "k") is None

    remedy = ["server-name", "elsewhere.test"] if fault == "name" else ["verify", "no"]
    hearth.call("CONFIG", "SET", f"upstream-tls-{remedy[0]}", remedy[1])
    hearth.wait_for_feed()
    assert hearth.connect().call("SET", "k", "v") == "OK"


def test_the_upstream_is_told_the_name(start_hearth, authority, port, cleanup):
    names, context = [], ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("redis"))
    context.sni_callback = lambda _connection, name, _context: names.append(name)
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", port)))
    start_hearth(f"rediss://localhost:{port}", feed=False,
                 upstream_tls_ca_cert_file=authority.certificate)
    context.wrap_socket(listener.accept()[0], server_side=True).close()
    assert names == ["localhost"]


def test_a_flood_of_key_updates_holds_up_nobody(start_secure, port, cleanup):
    hearth = start_secure()
    bystander = hearth.connect()
    bystander.call("DBSIZE")
    # Python's own module cannot update keys.
    openssl = ctypes.CDLL("libssl.so.3")
    for function in openssl.TLS_client_method, openssl.SSL_CTX_new, openssl.SSL_new:
        function.restype = type("Pointer", (ctypes.c_void_p,), {})
    connection = cleanup.enter_context(socket.create_connection(("127.0.0.1", port)))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    tls = openssl.SSL_new(openssl.SSL_CTX_new(openssl.TLS_client_method()))
    reply = ctypes.create_string_buffer(64)

    def write(*command):
        assert openssl.SSL_write(tls, encode(*command), len(encode(*command))) > 0

    def read():
        return ctypes.string_at(reply, openssl.SSL_read(tls, reply, len(reply)))

    assert openssl.SSL_set_fd(tls, connection.fileno()) == openssl.SSL_connect(tls) == 1
    write("PING")
    assert read() == b"+PONG\r\n"
    with hearth.frozen():
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
        for _ in range(3000):
            assert openssl.SSL_key_update(tls, 0) == openssl.SSL_do_handshake(tls) == 1
        write("INCR", "turn")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
        bystander.send("INCR", "turn")
    assert (bystander.read(), read()) == (1, b":2\r\n")
