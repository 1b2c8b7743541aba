"""
redis-py's Cluster or Sentinel client. Usage: discover_redis_py.py cluster|sentinel PORT MASTER
Each line of input is "set KEY VALUE", "get KEY" or "addresses", and gets a line of JSON.
"""

import json
import sys

import redis
from redis.exceptions import RedisClusterException

kind, port, master = sys.argv[1], int(sys.argv[2]), sys.argv[3]
if kind == "cluster":
    client = redis.RedisCluster("127.0.0.1", port, decode_responses=True)
else:
    sentinel = redis.Sentinel([("127.0.0.1", port)], decode_responses=True)
    client = sentinel.master_for(master)


def addresses():
    """All that it uses, and all that it is told if it asks again."""
    if kind == "cluster":
        shards = client.cluster_slots().values()
        pairs = [*((node.host, node.port) for node in client.get_nodes()),
                 *(pair for shard in shards for pair in [shard["primary"], *shard["replicas"]]),
                 *(name.split(":") for name in client.cluster_nodes())]
    else:
        peers = sentinel.sentinels[0].sentinel_sentinels(master)
        pairs = [client.connection_pool.master_address, sentinel.discover_master(master),
                 *sentinel.discover_slaves(master), *((peer["ip"], peer["port"]) for peer in peers)]
    return [f"{host}:{number}" for host, number in pairs]


ACTIONS = {"set": client.set, "get": client.get, "addresses": addresses}

for line in sys.stdin:
    action, *arguments = line.split()
    try:
        result = ACTIONS[action](*arguments)
    except (redis.RedisError, RedisClusterException) as error:
        result = {"error": repr(error)}
    print(json.dumps(result), flush=True)
