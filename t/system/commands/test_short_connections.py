"""A connection for each request: remembered logins and greetings, and logins side by side."""

import time

import pytest

from harness import PATIENT, CommandCounts, encode, prove_cached, wait_until
from harness.conversation import commands
from harness.freshness import BRIEF, is_error, pass_the_bound, reply_to
from harness.relay import LINKS, REPLIES
from harness.web import outside_address

pytest_plugins = ["harness.relay"]

GREETINGS = ["", "AUTH app pw; SELECT 2; PING", "HELLO 3 AUTH app pw SETNAME me; SELECT 2",
             "HELLO 3; CLIENT SETINFO LIB-NAME lib; CLIENT SETNAME me; PING"]


@pytest.fixture
def redis(start_redis):
    return start_redis(user="app on >pw ~* &* +@all")


def visit(server, script):
    with server.connect() as client:
        return [reply_to(client, *command) for command in commands(script)]


def without_ids(replies):
    return [{**reply, b"id": 0} if isinstance(reply, dict) else reply for reply in replies]


def sent(counts):
    """Apart from the test's own INFO, and heartbeats, of which there may be one."""
    return sum(counts.all().values()) - counts["info"]


@pytest.mark.parametrize("greeting", GREETINGS)
def test_a_visit_sends_redis_nothing(start_hearth, redis, greeting, workers):
    hearth = start_hearth(redis, workers=workers, **PATIENT)

    def script(number):
        return f"{greeting}; ECHO text{number}; PING text{number}; GET k"

    visit(redis, f"{greeting}; SET k v")
    for number in range(10):
        visit(hearth, script(number))
    expected = [without_ids(visit(redis, script(number))) for number in range(50)]
    counts = CommandCounts(redis)
    assert [without_ids(visit(hearth, script(number))) for number in range(50)] == expected
    assert sent(counts) <= 5


def test_a_remembered_greeting_still_sets_the_session(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    for name in "first", "second":
        client = hearth.connect()
        hello = client.call("HELLO", 3, "AUTH", "app", "pw", "SETNAME", name)
        client.call("SELECT", 3)
        row, = client.client_list("ID", hello[b"id"])
        assert (row["name"], row["db"], row["user"], row["resp"]) == (name, "3", "app", "3")
    assert hearth.info()["remembered_replies"] == 2


@pytest.mark.parametrize("change, login", [
    ("ACL SETUSER app <pw", "AUTH app pw"), ("ACL SETUSER app off", "HELLO 2 AUTH app pw"),
    ("ACL DELUSER app", "AUTH app pw"), ("CONFIG SET requirepass new", "GET k"),
    ("MULTI; CONFIG SET requirepass new; EXEC", "GET k")])
@pytest.mark.parametrize("through_hearth", [True, False])
def test_a_removed_password_stops_working(start_hearth, redis, change, login, through_hearth):
    hearth = start_hearth(redis, workers=2, **(PATIENT if through_hearth else BRIEF))
    operator = (hearth if through_hearth else redis).connect()
    operator.call("DBSIZE")

    def is_remembered():
        before = hearth.info()["remembered_replies"]
        visit(hearth, login), visit(hearth, login)
        return hearth.info()["remembered_replies"] == before + 2

    wait_until(is_remembered, "both workers to remember the login")
    operator.pipeline(commands(change))
    if not through_hearth:
        pass_the_bound()
    for _ in range(2):
        assert is_error(visit(hearth, login)[0], ("WRONGPASS", "NOAUTH"))


def test_one_client_renews_a_login_before_it_lapses(start_hearth, redis):
    hearth = start_hearth(redis, max_staleness="4s")
    visit(hearth, "AUTH app pw")
    started, counts = time.monotonic(), CommandCounts(redis)
    wait_until(lambda: visit(hearth, "AUTH app pw") and counts["auth"], "the login to be renewed")
    assert time.monotonic() < started + 3.8


def test_every_failed_login_goes_upstream(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    visit(hearth, "AUTH app pw")
    counts = CommandCounts(redis)
    clients = [hearth.connect() for _ in range(20)]
    for client in clients:
        client.send("AUTH", "app", "pW")
    assert all(is_error(client.read(), "WRONGPASS") for client in clients)
    assert counts["auth"] == 20


@pytest.mark.parametrize("settings", [{"consistency": "strict"}, {"cache_mode": "off"}], ids=str)
def test_nothing_is_remembered_where_that_is_not_wanted(start_hearth, redis, settings):
    hearth = start_hearth(redis, feed=False, **settings, **PATIENT)
    counts = CommandCounts(redis)
    for _ in range(5):
        assert visit(hearth, "AUTH app pw; ECHO text") == ["OK", b"text"]
    assert (counts["auth"], counts["echo"]) == (5, 5)


def test_one_user_s_rights_are_not_lent_to_another(start_hearth, redis):
    redis.call("ACL", "SETUSER", "few", "on", ">pw", "+echo|mine", "+select|1")
    hearth = start_hearth(redis, **PATIENT)
    script = "ECHO mine; ECHO yours; SELECT 1; SELECT 2; PING"
    for user in ["app", "few"] * 3:
        assert visit(hearth, f"AUTH {user} pw; {script}") == visit(
            redis, f"AUTH {user} pw; {script}")


def test_ping_is_not_answered_for_a_silent_upstream(start_hearth, redis):
    hearth = start_hearth(redis, **BRIEF)
    client = hearth.connect()
    prove_cached(client, "GET", "k")
    wait_until(lambda: client.call("PING") and hearth.info()["remembered_replies"], "a recall")
    with redis.frozen():
        pass_the_bound()
        before = hearth.info()["forwarded_commands"]
        hearth.submit(client, ["PING"])
        assert hearth.info()["forwarded_commands"] == before + 1
    assert client.read() == "PONG"


def log_in_at_once(hearth, passwords):
    clients = [hearth.connect() for _ in passwords]
    for client, password in zip(clients, passwords):
        client.write(encode("AUTH", "app", password))
    return clients


def test_logins_go_side_by_side(start_hearth, redis, relay):
    tokens = [f"token{number}" for number in range(40)]
    redis.call("ACL", "SETUSER", "app", *(f">{token}" for token in tokens[::2]))
    hearth = start_hearth(relay.address, origins=[redis], **PATIENT)
    counts = CommandCounts(redis)
    with relay.hold(LINKS, REPLIES, start=b"+OK"), relay.hold(LINKS, REPLIES, start=b"-WRONG"):
        clients = log_in_at_once(hearth, tokens)
        wait_until(lambda: counts["auth"] == 40, "all logins to reach Redis unanswered")
    assert [client.read() == "OK" for client in clients] == [True, False] * 20
    wait_until(lambda: redis.info()["connected_clients"] < 6, "the spare connections to close")


def test_the_same_login_from_many_is_asked_once(start_hearth, redis, relay):
    hearth = start_hearth(relay.address, origins=[redis], **PATIENT)
    counts = CommandCounts(redis)
    with relay.hold(LINKS, REPLIES):
        clients = log_in_at_once(hearth, ["pw"] * 40)
        hearth.wait_for(total_commands_processed=40)
    assert [client.read() for client in clients] == ["OK"] * 40
    assert counts["auth"] == 1


def test_logins_leave_half_of_the_private_connections(start_hearth, redis, relay):
    hearth = start_hearth(relay.address, origins=[redis], max_private_connections=4, **PATIENT)
    others = [hearth.connect() for _ in range(2)]
    with relay.hold(LINKS, REPLIES, start=b"-WRONG"):
        counts = CommandCounts(redis)
        clients = log_in_at_once(hearth, [f"token{number}" for number in range(20)])
        wait_until(lambda: counts["auth"] == 3, "three logins at once")
        assert [other.call("WATCH", "k") for other in others] == ["OK"] * 2
    assert all(is_error(client.read(), "WRONGPASS") for client in clients)


def test_logins_outlast_an_upstream_with_few_connections(start_hearth, redis):
    redis.call("CONFIG", "SET", "maxclients", 8)
    hearth = start_hearth(redis, **PATIENT)
    with hearth.frozen():
        clients = log_in_at_once(hearth, [f"token{number}" for number in range(60)])
    assert all(is_error(client.read(), "WRONGPASS") for client in clients)


@pytest.mark.parametrize("command", [["PING"], ["NOSUCH", "x" * 100]], ids=["known", "unknown"])
@pytest.mark.parametrize("consistency", ["bounded", "strict"])
def test_a_crowd_that_is_not_logged_in_is_answered(start_hearth, start_redis, consistency, command):
    redis = start_redis(requirepass="pw")
    error = redis.connect().error(*command)
    hearth = start_hearth(redis, feed=False, consistency=consistency, **PATIENT)
    with hearth.frozen():
        clients = [hearth.connect() for _ in range(300)]
        for client in clients:
            client.send(*command)
    assert all(is_error(client.read(), error) for client in clients)


def test_a_crowd_from_another_host_is_screened_together(start_hearth, start_redis):
    redis = start_redis(requirepass="pw")
    hearth = start_hearth(redis, feed=False, consistency="strict", **PATIENT)
    counts = CommandCounts(redis)
    with hearth.frozen():
        clients = [hearth.connect(source=outside_address()) for _ in range(300)]
        for client in clients:
            client.send("AUTH", "pw")
    assert [client.read() for client in clients] == ["OK"] * 300
    assert counts["reset"] < 150


def test_a_long_inline_command_does_not_break_the_anonymous_link(start_hearth, start_redis):
    client = start_hearth(start_redis(requirepass="pw"), feed=False).connect()
    client.write(b"NOSUCH" + b" x" * 11 + b"\r\n")
    assert is_error(client.read(), "NOAUTH")
