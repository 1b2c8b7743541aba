"""What the system tests share: a RESP client, server processes, and ways to wait for them."""

from .counting import CommandCounts, is_hit, prove_cached
from .ports import free_port
from .process import SANITIZER, run, spawn
from .servers import HEARTH, PATIENT, REDIS_SERVER, ROOT, Hearth, Redis, redis_version
from .waiting import TIMEOUT, wait_until
from .wire import Client, Closed, Push, ReplyError, Unordered, decode, encode

__all__ = [
    "HEARTH", "PATIENT", "REDIS_SERVER", "ROOT", "SANITIZER", "TIMEOUT", "Client", "Closed",
    "CommandCounts", "Hearth", "Push", "Redis", "ReplyError", "Unordered", "decode", "encode",
    "free_port", "is_hit", "prove_cached", "redis_version", "run", "spawn", "wait_until",
]
