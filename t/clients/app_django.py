"""
An application on django-redis, with a connection for each request. It is driven as serve.php
describes.
"""

import json
import sys

from django.conf import settings
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache
from django.test import override_settings

HOUR = 3600
ALLOWED = 3

session_keys = {}  # the visitors' cookies


def store(_, value):
    cache.set_many(dict.fromkeys(["title", "user", "menu"], value), HOUR)
    return True


def read(*_):
    return [cache.get_or_set("title", "computed"), *cache.get_many(["user", "menu"]).values()]


def session(port, visitor):
    state = SessionStore(session_keys.get((port, visitor)))
    state["pages"] = state.get("pages", 0) + 1
    state.save()
    session_keys[port, visitor] = state.session_key
    return state["pages"]


def limit(_, caller):
    cache.add(f"calls:{caller}", 0, HOUR)
    return cache.incr(f"calls:{caller}") <= ALLOWED


ACTIONS = {action.__name__: action for action in (store, read, session, limit)}

settings.configure(SECRET_KEY="test")
for line in sys.stdin:
    port, action, argument = line.split()
    with override_settings(CACHES={"default": {
            "BACKEND": "django_redis.cache.RedisCache", "OPTIONS": {"CLOSE_CONNECTION": True},
            "LOCATION": f"redis://:secret@127.0.0.1:{port}/1"}}):
        print(json.dumps(ACTIONS[action](port, argument)), flush=True)
        cache.close()
