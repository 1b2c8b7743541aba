"""Clients of one user share links and entries, whatever their passwords, and gain no more."""

import contextlib

import pytest

from harness import PATIENT, CommandCounts, prove_cached
from harness.conversation import commands
from harness.relay import LINKS, REPLIES, REQUESTS

pytest_plugins = ["harness.relay"]

TRANSACTION = commands("WATCH k; MULTI; ACL WHOAMI; EXEC")


@pytest.fixture
def redis(start_redis):
    return start_redis(notify_keyspace_events="KEA", user="app on >old >new ~* &* +@all")


@pytest.fixture
def hearth(start_hearth, redis, workers):
    return start_hearth(redis, workers=workers, **PATIENT)


def log_in(hearth, password, **options):
    """Returns once a link of the user is open, which the login only begins."""
    client = hearth.connect(user="app", password=password, **options)
    client.call("DBSIZE")
    return client


def forget_logins(hearth):
    """Stands for the passing of max-staleness, which is long here."""
    hearth.connect().call("CONFIG", "SET", "maxmemory", 0)


def assert_closed(client, *command):
    with contextlib.suppress(ConnectionError):
        client.send(*command)
    assert client.read_to_end() == b""


def test_a_hundred_passwords_share_one_fetch_and_a_few_links(hearth, redis):
    redis.call("ACL", "SETUSER", "app", *(f">token{number}" for number in range(100)))
    redis.call("SET", "k", "v")
    clients = [log_in(hearth, f"token{number}") for number in range(100)]
    assert prove_cached(clients[0], "GET", "k") == b"v"
    counts = CommandCounts(redis)
    assert [client.call("GET", "k") for client in clients] == [b"v"] * 100
    assert counts["get"] == 0
    assert redis.info()["connected_clients"] < 15
    assert hearth.connect().error("AUTH", "app", "token100").startswith("WRONGPASS")


def test_new_links_use_the_latest_password_from_any_worker(hearth, redis):
    subscriber, blocked, veteran = (log_in(hearth, "old") for _ in range(3))
    redis.call("ACL", "SETUSER", "app", "<old")
    log_in(hearth, "new")
    subscriber.call("SUBSCRIBE", "news")
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    assert veteran.pipeline(commands("SELECT 1; INCR n; SELECT 0")) == ["OK", 1, "OK"]
    assert veteran.pipeline(TRANSACTION)[-1] == [b"app"]
    veteran.pipeline(commands("PUBLISH news hello; RPUSH queue job"))
    assert (subscriber.read()[2], blocked.read()[1]) == (b"hello", b"job")


def test_with_no_valid_password_an_open_link_is_taken_over(hearth, redis):
    client = log_in(hearth, "old")
    prove_cached(client, "GET", "k")
    redis.call("ACL", "SETUSER", "app", "resetpass", ">unknown")
    for number in 1, 2:
        assert [client.call(*command) for command in TRANSACTION][-1] == [b"app"]
        assert client.call("INCR", "k") == int(client.call("GET", "k")) == number


def test_a_password_removed_just_after_the_login_closes_nobody(start_hearth, redis, relay):
    hearth = start_hearth(relay.address, origins=[redis], **PATIENT)
    client = hearth.connect()
    with relay.hold(LINKS, REPLIES, start=b"+OK") as hold:
        client.send("AUTH", "app", "old")
        hold.wait_for(b"+OK")
        redis.call("ACL", "SETUSER", "app", "resetpass", ">unknown")
    assert client.read() == "OK"
    assert client.call("ACL", "WHOAMI") == b"app"


def test_a_link_that_loses_a_connection_it_took_logs_in_again(start_hearth, redis, relay):
    hearth = start_hearth(relay.address, origins=[redis], **PATIENT)
    with relay.hold(LINKS, REQUESTS, start=b"INFO") as hold:
        client = hearth.connect(user="app", password="old")
        hold.wait_for(b"INFO")
        relay.cut(LINKS)
    assert client.call("ACL", "WHOAMI") == b"app"


@pytest.mark.parametrize("command", ["BLPOP queue 0.01", "SUBSCRIBE news"])
def test_a_lone_client_with_no_valid_password_may_wait_on_the_shared_link(hearth, redis, command):
    client = log_in(hearth, "old")
    redis.call("ACL", "SETUSER", "app", "resetpass", ">unknown")
    assert client.call(*command.split()) in (None, [b"subscribe", b"news", 1])


@pytest.mark.parametrize("command", ["BLPOP queue 0", "SUBSCRIBE news"])
def test_one_of_several_such_clients_is_refused_but_not_closed(start_hearth, redis, command):
    hearth = start_hearth(redis, **PATIENT)
    clients = [log_in(hearth, "old") for _ in range(2)]
    redis.call("ACL", "SETUSER", "app", "resetpass", ">unknown")
    assert clients[0].error(*command.split()).endswith("log in again")
    assert [client.call("INCR", "n") for client in clients] == [1, 2]


@pytest.mark.parametrize("through_hearth", [True, False])
def test_a_change_of_password_closes_nobody(hearth, redis, through_hearth):
    subscriber, blocked, reader = (log_in(hearth, "old") for _ in range(3))
    subscriber.call("SUBSCRIBE", "news")
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    prove_cached(reader, "GET", "k")
    (hearth if through_hearth else redis).connect().call("ACL", "SETUSER", "app", "<old")
    if not through_hearth:
        forget_logins(hearth)
    assert hearth.connect().error("AUTH", "app", "old").startswith("WRONGPASS")
    reader.pipeline(commands("PUBLISH news hello; RPUSH queue job"))
    assert (subscriber.read()[2], blocked.read()[1]) == (b"hello", b"job")


@pytest.mark.parametrize("loss", ["kill", "deluser", "restart"])
def test_after_a_lost_link_each_client_proves_its_own_password(hearth, redis, loss):
    reader, writer, watcher = revoked = [log_in(hearth, "old") for _ in range(3)]
    rightful = log_in(hearth, "new")
    for client in *revoked, rightful:
        prove_cached(client, "GET", "k")
    if loss == "kill":
        redis.control.pipeline(commands("ACL SETUSER app <old; CLIENT KILL USER app"))
    elif loss == "deluser":
        redis.control.pipeline(commands("ACL DELUSER app; ACL SETUSER app on >new ~* +@all"))
    else:
        redis.write_config(user="app on >new ~* +@all")
        redis.restart()
        hearth.wait_for_feed()
    for newcomer in [log_in(hearth, "new") for _ in range(2)]:
        prove_cached(newcomer, "GET", "k")
    assert_closed(reader, "GET", "k")
    assert_closed(writer, "INCR", "n")
    assert_closed(watcher, "WATCH", "n")
    assert redis.call("GET", "n") is None
    if loss != "deluser":
        assert rightful.call("INCR", "n") == 1


def test_a_disabled_user_s_open_links_admit_nobody_new(hearth, redis):
    veteran = log_in(hearth, "old")
    prove_cached(veteran, "GET", "k")
    redis.call("ACL", "SETUSER", "app", "off")
    forget_logins(hearth)
    for password in "old", "new":
        assert hearth.connect().error("AUTH", "app", password).startswith("WRONGPASS")
    assert veteran.call("INCR", "n") == 1
    redis.call("CLIENT", "KILL", "USER", "app")
    assert_closed(veteran, "INCR", "n")
    assert redis.call("GET", "n") == b"1"
