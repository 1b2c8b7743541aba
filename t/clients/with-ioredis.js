// Uses ioredis as an application would. Usage: node with-ioredis.js PORT
import assert from "node:assert/strict";
import { once } from "node:events";
import Redis from "ioredis";

const client = new Redis(Number(process.argv[2]), "127.0.0.1");
const other = client.duplicate();
const values = (results) => results.map(([error, value]) => error ?? value);

await client.set("k", "v");
for (let round = 0; round < 10; round++) assert.equal(await client.get("k"), "v");
assert.deepEqual(values(await client.pipeline().incr("n").get("n").exec()), [1, "1"]);
assert.deepEqual(values(await client.multi().incr("n").get("n").exec()), [2, "2"]);

client.defineCommand("bump", { numberOfKeys: 1, lua: "return redis.call('INCR', KEYS[1])" });
assert.deepEqual([await client.bump("n"), await client.bump("n")], [3, 4]);
assert.equal(await client.get("n"), "4");

await other.psubscribe("news.*");
const message = once(other, "pmessage");
await client.publish("news.today", "hello");
assert.deepEqual(await message, ["news.*", "news.today", "hello"]);

await Promise.all([client.quit(), other.quit()]);
console.log("done");
