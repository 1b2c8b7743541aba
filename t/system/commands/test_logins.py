"""AUTH and ACLs: nobody gets from Hearth what Redis would refuse them."""

import pytest

from harness import PATIENT, CommandCounts, Closed, encode, is_hit, prove_cached, wait_until
from harness.conversation import assert_same_bytes, assert_same_conversation, commands

NOAUTH = "NOAUTH Authentication required."
USERS = [
    "alice on >alice-pw ~* &* +@all",
    "bob on >bob-pw ~public:* +@read",
    "carol on >carol-pw ~* +get",
    "dave off >dave-pw ~* +@all",
    "hearth on >hearth-pw ~* &* +@all",
]

CONVERSATIONS = {
    "before login": """
        GET k; PING; ECHO x; SELECT 1; MULTI; EXEC; SUBSCRIBE a; BLPOP q 0; CLIENT ID;
        CLIENT SETNAME me; CLIENT REPLY OFF; CLIENT LIST; HELLO; HELLO 3; NOSUCH; GET; INFO""",
    "auth": """
        AUTH wrong; AUTH alice wrong; AUTH nobody x; AUTH dave dave-pw; AUTH ''; GET k; AUTH secret;
        SET k v; GET k; ACL WHOAMI; AUTH alice wrong; ACL WHOAMI; AUTH alice alice-pw; ACL WHOAMI;
        RESET; GET k""",
    "hello": """
        HELLO 3 AUTH alice wrong; GET k; HELLO 3 AUTH alice alice-pw SETNAME me; GET k;
        CLIENT GETNAME; HELLO 2 AUTH alice wrong; GET k; ACL WHOAMI""",
    "changing user": """
        AUTH secret; SELECT 1; MSET k v public:k v; GET k; GET k; AUTH bob bob-pw; GET k;
        GET public:k; MGET public:k k; AUTH carol carol-pw; GET k; GET k; STRLEN k""",
    "few rights": """
        AUTH bob bob-pw; GET public:k; GET public:k; SET public:k v; PING; ECHO x; SELECT 1; MULTI;
        WATCH public:k; GET public:k; EXEC; SUBSCRIBE a; MONITOR; CLIENT ID; CLIENT SETNAME me;
        CLIENT GETNAME; CLIENT INFO; CLIENT TRACKING on; CLIENT REPLY OFF; BLPOP q 0; HELLO 3;
        GET public:k""",
    "inside a transaction": """
        AUTH secret; SET k v; MULTI; AUTH bob bob-pw; EXEC; GET k; AUTH secret;
        WATCH k; AUTH bob wrong; GET k; AUTH bob bob-pw; GET k; AUTH secret; UNWATCH""",
}


@pytest.fixture
def redis(start_redis):
    return start_redis(requirepass="secret", user=USERS)


@pytest.fixture
def hearth(start_hearth, redis):
    return start_hearth(redis, upstream_user="hearth", upstream_password="hearth-pw", **PATIENT)


def log_in(server, user):
    return server.connect(user=user, password=f"{user}-pw")


def refusal(client, *command):
    """The error's code, or CLOSED, or None if the command ran."""
    try:
        frame = client.raw(*command)
    except (Closed, BrokenPipeError):
        return "CLOSED"
    return frame[1:].split()[0].decode() if frame.startswith(b"-") else None


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_same_as_direct(hearth, redis, name):
    assert_same_conversation(hearth, redis, CONVERSATIONS[name], login=["secret"])


def test_auth_on_an_open_server_is_as_direct(start_redis, start_hearth):
    redis = start_redis()
    script = "AUTH x; AUTH default x; AUTH nobody wrong; GET k"
    assert_same_conversation(start_hearth(redis), redis, script)


def test_reset_before_login(hearth):
    client = hearth.connect()
    # Redis 6.2 itself would ask for a login first.
    assert client.call("RESET") == "RESET"
    assert client.error("GET", "k") == NOAUTH


def test_every_failed_login_in_a_pipeline_is_answered(hearth):
    replies = hearth.connect().pipeline(commands("AUTH secret; AUTH wrong; AUTH bob wrong; PING"))
    assert [str(reply).split()[0] for reply in replies] == ["OK", "WRONGPASS", "WRONGPASS", "PONG"]


def test_tighter_limits_apply_until_login(hearth, redis):
    large = encode("MSET", *range(20)) + encode("SET", "k", "x" * 20000)
    logged_out = b"AUTH secret\r\n" + large + b"RESET\r\n"
    for writes in ([b"*11\r\n"], [b"*1\r\n$16385\r\n"], [b"AUTH wrong\r\n*11\r\n"],
                   [logged_out, b"*11\r\n"]):
        transcript = assert_same_bytes(hearth, redis, writes, login=["secret"])
        assert b"Protocol error: unauthenticated" in transcript
    # Redis 8 parses ahead, and so misses a RESET in the same write. Hearth must not.
    with hearth.connect() as client:
        client.write(logged_out + b"*11\r\n")
        assert client.read_to_end() == transcript


def test_no_hit_before_login_or_across_users(hearth, redis):
    redis.call("SET", "k", "private")
    for client in hearth.connect(password="secret"), log_in(hearth, "alice"):
        assert not is_hit(client, "GET", "k")
        assert prove_cached(client, "GET", "k") == b"private"
    assert hearth.connect().error("GET", "k") == NOAUTH
    assert refusal(log_in(hearth, "bob"), "GET", "k") == "NOPERM"
    assert is_hit(log_in(hearth, "alice"), "GET", "k")


def test_a_fill_under_way_is_not_shared_across_users(hearth, redis):
    redis.call("SET", "k", "private")
    alice, bob = log_in(hearth, "alice"), log_in(hearth, "bob")
    alice.call("GET", "warm-up")
    with redis.frozen():
        hearth.submit(alice, ("GET", "k"))
        hearth.submit(bob, ("GET", "k"))
    assert alice.read() == b"private"
    assert str(bob.read()).startswith("NOPERM")


def test_a_private_connection_is_not_passed_to_another_user(hearth):
    for user in "alice", "hearth", "alice":
        replies = log_in(hearth, user).pipeline(commands("MULTI; ACL WHOAMI; EXEC"))
        assert replies[-1] == [user.encode()]


@pytest.mark.parametrize("user", ["bob", "carol"])
def test_a_user_with_few_rights_works_in_every_mode(start_hearth, redis, invalidation, user):
    redis.call("CONFIG", "SET", "notify-keyspace-events", "KA")
    redis.call("SET", "public:k", "old")
    hearth = start_hearth(redis, upstream_password="secret", invalidation=invalidation)
    client = log_in(hearth, user)
    assert [client.call("GET", "public:k") for _ in range(4)] == [b"old"] * 4
    if user == "bob" and invalidation != "tracking":
        prove_cached(client, "GET", "public:k")
    redis.call("SET", "public:k", "new")
    wait_until(lambda: client.call("GET", "public:k") == b"new", "the direct write")


@pytest.mark.parametrize("rights, allowed, refused", [
    ("+mget +get|a", "MGET a b; GET a", "GET b"),
    ("+get +mget|a", "GET a; GET b; MGET a b", "MGET b a"),
], ids=["get", "mget"])
def test_a_rule_on_the_first_argument_holds_for_cached_keys(hearth, redis, rights, allowed,
                                                            refused):
    redis.call("MSET", "a", "A", "b", "B")
    redis.call("CONFIG", "SET", "notify-keyspace-events", "KA")
    redis.call("ACL", "SETUSER", "erin", "on", ">erin-pw", "~*", "+pttl", "+ping", "+client",
               *rights.split())
    client, direct = log_in(hearth, "erin"), log_in(redis, "erin")
    for command in commands(allowed) * 10:
        assert client.call(*command) == direct.call(*command)
    assert refusal(direct, *refused.split()) == "NOPERM"
    assert refusal(client, *refused.split()) == "NOPERM"


def test_without_credentials_of_its_own_hearth_forwards(start_hearth, redis):
    client = start_hearth(redis, feed=False).connect(password="secret")
    client.call("SET", "k", "v")
    counts = CommandCounts(redis)
    assert [client.call("GET", "k") for _ in range(3)] == [b"v"] * 3
    assert counts["get"] == 3


def test_an_old_password_stops_working_at_once(hearth, redis):
    veteran = log_in(hearth, "alice")
    prove_cached(veteran, "GET", "k")
    hearth.connect(password="secret").call("ACL", "SETUSER", "alice", "resetpass", ">new-pw")
    newcomer = hearth.connect()
    assert refusal(newcomer, "AUTH", "alice", "alice-pw") == "WRONGPASS"
    assert newcomer.error("GET", "k") == NOAUTH
    assert newcomer.call("AUTH", "alice", "new-pw") == "OK"
    assert (newcomer.call("INCR", "n"), veteran.call("INCR", "n")) == (1, 2)


def test_a_new_password_keeps_new_anonymous_clients_out(start_redis, start_hearth):
    redis = start_redis()
    hearth = start_hearth(redis, **PATIENT)
    veteran = hearth.connect()
    prove_cached(veteran, "GET", "k")
    veteran.call("CONFIG", "SET", "requirepass", "secret")
    assert hearth.connect().error("GET", "k") == NOAUTH
    assert veteran.call("INCR", "n") == 1
    assert hearth.connect(password="secret").call("INCR", "n") == 2
    veteran.call("RESET")
    assert veteran.error("GET", "k") == NOAUTH


def test_rights_revoked_through_hearth_lapse_at_once(start_hearth, redis, workers):
    hearth = start_hearth(redis, upstream_password="secret", workers=workers, **PATIENT)
    operator, alice = hearth.connect(password="secret"), log_in(hearth, "alice")
    for script in "ACL SETUSER alice -get", "MULTI; ACL SETUSER alice resetkeys; EXEC":
        operator.call("ACL", "SETUSER", "alice", "+@all")
        prove_cached(alice, "GET", "k")
        operator.pipeline(commands(script))
        assert refusal(alice, "GET", "k") == "NOPERM"


@pytest.mark.parametrize("through_hearth", [True, False])
def test_a_deleted_user_s_clients_are_closed(start_hearth, redis, workers, through_hearth):
    hearth = start_hearth(redis, upstream_password="secret", workers=workers)
    reader, subscriber, carol = (log_in(hearth, user) for user in ("alice", "alice", "carol"))
    prove_cached(reader, "GET", "k")
    subscriber.call("SUBSCRIBE", "news")
    (hearth if through_hearth else redis).connect(password="secret").call("ACL", "DELUSER", "alice")
    if through_hearth:
        assert reader.read_to_end() == b""
    else:
        wait_until(lambda: refusal(reader, "GET", "k") == "CLOSED", "the client to be closed")
    assert subscriber.read_to_end() == b""
    assert carol.call("GET", "k") is None


def test_passwords_stay_out_of_the_log_and_client_list(start_hearth, redis):
    hearth = start_hearth(redis, upstream_password="secret", loglevel="debug")
    for attempt in commands("AUTH alice wrong-pw; HELLO 3 AUTH bob wrong-pw"):
        hearth.connect().error(*attempt)
    listing = log_in(hearth, "alice").call("CLIENT", "LIST").decode()
    hearth.stop()
    assert "user=alice" in listing
    assert not any(word in listing + hearth.log() for word in ("secret", "-pw"))


def test_a_server_that_quotes_the_password_does_not_put_it_in_the_log(start_redis, start_hearth):
    # With requirepass, Valkey 9 would say NOAUTH and quote nothing.
    redis = start_redis(user="proxy on >sesame ~* &* +@all", rename_command='HELLO ""')
    assert "sesame" in redis.connect().error("HELLO", 3, "AUTH", "proxy", "sesame")
    hearth = start_hearth(redis, feed=False, upstream_user="proxy", upstream_password="sesame")
    hearth.wait_for_log("unknown command")
    assert "sesame" not in hearth.log() + str(hearth.info())


def test_a_client_s_new_links_use_its_own_password(hearth, redis):
    log_in(hearth, "alice").call("PING")
    redis.call("ACL", "SETUSER", "alice", "resetpass", ">rotated")
    client = hearth.connect(user="alice", password="rotated")
    assert client.pipeline(commands("SELECT 1; WATCH k; ACL WHOAMI")) == ["OK", "OK", b"alice"]


def test_a_large_login_is_not_held_to_the_limits_before_login(hearth, redis):
    client = log_in(hearth, "alice")
    # The connection on which logins are tried goes with its last user, and the next has none.
    log_in(hearth, "bob")
    redis.call("ACL", "DELUSER", "bob")
    assert refusal(client, "AUTH", "alice", "x" * 20000) == "WRONGPASS"
    assert client.call("ACL", "WHOAMI") == b"alice"
