// Uses node-redis as an application would. Usage: node with-node-redis.js PORT
import assert from "node:assert/strict";
import { createClient, WatchError } from "redis";

for (const RESP of [2, 3]) {
    const options = { url: `redis://127.0.0.1:${process.argv[2]}/${RESP}`, RESP };
    const client = await createClient(options).connect();
    const other = await client.duplicate().connect();

    await client.hSet("h", { a: "1" });
    for (let round = 0; round < 10; round++)
        assert.deepEqual({ ...(await client.hGetAll("h")) }, { a: "1" });
    assert.deepEqual(await Promise.all([client.incr("n"), client.get("n")]), [1, "1"]);
    assert.deepEqual(await client.multi().incr("n").get("n").exec(), [2, "2"]);

    await client.watch("n");
    await other.incr("n");
    await assert.rejects(client.multi().incr("n").exec(), WatchError);

    const popped = other.blPop("queue", 0);
    await client.rPush("queue", "job");
    assert.equal((await popped).element, "job");

    let deliver;
    const message = new Promise((resolve) => (deliver = resolve));
    await other.subscribe("news", deliver);
    await client.publish("news", "hello");
    assert.equal(await message, "hello");

    await Promise.all([client.close(), other.close()]);
}
console.log("done");
