"""Traffic that cannot gain costs Redis next to nothing more than it does directly."""

from harness import PATIENT, CommandCounts, prove_cached


def use_sessions(client, numbers):
    for number in numbers:
        for _ in range(2):
            client.call("GET", f"session:{number}")
            client.call("SETEX", f"session:{number}", 60, "data")


def test_sessions_are_soon_left_unfilled(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, **PATIENT)
    clients = [hearth.connect() for _ in range(2)]
    use_sessions(clients[0], range(5))
    counts = CommandCounts(redis)
    use_sessions(clients[1], range(5, 105))
    assert (counts["get"], counts["setex"], counts["pttl"]) == (200, 200, 0)
    prove_cached(clients[0], "GET", "session:read-often")
