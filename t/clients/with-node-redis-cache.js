// node-redis with its own cache on. Usage: node with-node-redis-cache.js PORT UPSTREAM_PORT
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { BasicClientSideCache, createClient } from "redis";

const connect = (port, options) =>
    createClient({ url: `redis://127.0.0.1:${port}`, RESP: 3, ...options }).connect();

const cache = new BasicClientSideCache();
const caching = await connect(process.argv[2], { clientSideCache: cache });
const plain = await connect(process.argv[2]);
const direct = await connect(process.argv[3]);

await plain.set("k", "0");
for (const [round, writer] of [plain, direct, caching].entries()) {
    // With the key in Hearth's tier, a hit there would keep this client from being tracked.
    for (let read = 0; read < 10; read++) await plain.get("k");
    const hits = cache.stats().hitCount;
    assert.equal(await caching.get("k"), `${round}`);
    assert.equal(await caching.get("k"), `${round}`);
    assert.ok(cache.stats().hitCount > hits);

    await writer.incr("k");
    while (cache.size() > 0) await setTimeout(1);
}
assert.equal(await caching.get("k"), "3");

await Promise.all([caching, plain, direct].map((client) => client.close()));
console.log("done");
