// Writes and reads until the key "stop" exists. No command may fail, though Redis restarts.
// Usage: node restart-ioredis.js PORT
import { setTimeout } from "node:timers/promises";
import Redis from "ioredis";

const client = new Redis(Number(process.argv[2]), "127.0.0.1");
client.on("error", () => {}); // of the connection, which ioredis mends by itself

const rounds = [];
let stopped = false;
while (!stopped) {
  const replies = Promise.all([client.set("round", rounds.length), client.get("stop")]);
  rounds.push(replies.then(([, stop]) => (stopped ||= stop !== null)));
  await setTimeout(10);
}
await Promise.all(rounds);
await client.quit();
console.log("done");
