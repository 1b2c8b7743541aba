// ioredis's Cluster or Sentinel client. Usage: discover-ioredis.js cluster|sentinel PORT MASTER
// Each line of input is "set KEY VALUE", "get KEY" or "addresses", and gets a line of JSON.
import { createInterface } from "node:readline";
import Redis from "ioredis";

const isCluster = process.argv[2] === "cluster";
const seed = { host: "127.0.0.1", port: Number(process.argv[3]) };
const client = isCluster
  ? new Redis.Cluster([seed])
  : new Redis({ sentinels: [seed], name: process.argv[4] });
client.on("error", () => {}); // of the connection, which ioredis mends by itself

const nameOf = ({ host, port }) => `${host}:${port}`;

// All that it uses or has been told of. A Sentinel client adds to its list those that it hears of.
function addresses() {
  if (isCluster)
    return [...new Set(client.slots.flat()), ...client.nodes().map((node) => nameOf(node.options))];
  const known = client.connector.sentinelIterator.sentinels.map(nameOf);
  const { remoteAddress: host, remotePort: port } = client.stream;
  return [nameOf({ host, port }), ...known.filter((name) => name !== nameOf(seed))];
}

const actions = {
  set: async (key, value) => (await client.set(key, value)) === "OK",
  get: (key) => client.get(key),
  addresses: async () => addresses(),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [action, ...words] = line.split(" ");
  const result = await actions[action](...words).catch((error) => ({ error: String(error) }));
  console.log(JSON.stringify(result));
}
client.disconnect();
