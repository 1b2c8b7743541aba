// Runs jobs with BullMQ: plain, delayed and retried. Usage: node with-bullmq.js PORT
import assert from "node:assert/strict";
import { Queue, QueueEvents, Worker } from "bullmq";

const options = { connection: { host: "127.0.0.1", port: Number(process.argv[2]) } };
const queue = new Queue("sums", options);
const events = new QueueEvents("sums", { ...options, lastEventId: "0" });

const jobs = [
    await queue.add("plain", [1, 2]),
    await queue.add("delayed", [3, 4], { delay: 20 }),
    await queue.add("flaky", [5, 6], { attempts: 2 }),
];
for (let round = 0; round < 5; round++)
    assert.equal((await queue.getJob(jobs[0].id)).returnvalue, null);

async function add(job) {
    if (job.name === "flaky" && job.attemptsMade === 0) throw new Error("first attempt");
    return job.data[0] + job.data[1];
}

const worker = new Worker("sums", add, options);
assert.deepEqual(await Promise.all(jobs.map((job) => job.waitUntilFinished(events))), [3, 7, 11]);
assert.equal((await queue.getJob(jobs[0].id)).returnvalue, 3);
assert.equal(await queue.getCompletedCount(), 3);

await Promise.all([worker.close(), events.close(), queue.close()]);
console.log("done");
