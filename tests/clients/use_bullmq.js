// BullMQ runs jobs to completion.
import assert from 'node:assert/strict';

import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq';
import Redis from 'ioredis';

import { check, url, waitForBlockedClients } from './support.js';

const connection = { url };

async function start(context, name, processor) {
  const parts = {
    worker: new Worker(name, processor, { connection }),
    events: new QueueEvents(name, { connection }),
    flows: new FlowProducer({ connection }),
    queue: new Queue(name, { connection }),
  };
  const errors = [];
  Object.values(parts).forEach((part) => part.on('error', (error) => errors.push(error)));
  context.after(async () => {
    await Promise.all(Object.values(parts).map((part) => part.close()));
    assert.deepEqual(errors, []);
  });
  await Promise.all(Object.values(parts).map((part) => part.waitUntilReady()));
  // Events from before the listener's first read would be missed.
  const observer = new Redis(url);
  await waitForBlockedClients(observer, 2).finally(() => observer.disconnect());
  return parts;
}

check('plain, prioritised and delayed jobs give their results', async (context) => {
  const { queue, events } = await start(context, 'squares', async (job) => job.data.number ** 2);
  const kinds = [{}, { priority: 5 }, { delay: 50 }];
  const numbers = [...Array(30).keys()];
  const jobs = await queue.addBulk(numbers.map((number) => (
    { name: 'square', data: { number }, opts: kinds[number % kinds.length] })));
  const results = [];
  for (const job of jobs) {
    results.push(await job.waitUntilFinished(events));
  }
  assert.deepEqual(results, numbers.map((number) => number ** 2));
  assert.deepEqual(await queue.getJobCounts('completed', 'failed', 'active', 'delayed'),
    { completed: 30, failed: 0, active: 0, delayed: 0 });
  // This reads the connections' names from CLIENT LIST.
  assert.equal((await queue.getWorkers()).length, 1);
});

check('a job is tried again until its attempts run out', async (context) => {
  const { queue, events } = await start(context, 'flaky', async (job) => {
    if (job.attemptsMade < 2) throw new Error('not yet');
    return 'at last';
  });
  const patient = await queue.add('patient', {}, { attempts: 3, backoff: 10 });
  assert.equal(await patient.waitUntilFinished(events), 'at last');
  const hasty = await queue.add('hasty', {}, { attempts: 2 });
  await assert.rejects(hasty.waitUntilFinished(events), /not yet/);
  assert.deepEqual((await queue.getFailed()).map((job) => job.name), ['hasty']);
  await queue.obliterate();
  assert.equal(await queue.getJob(patient.id), undefined);
});

check('a parent runs after its children, with their results', async (context) => {
  const { flows, events } = await start(context, 'sums', async (job) => (
    Object.values(await job.getChildrenValues()).reduce((sum, each) => sum + each, job.data.own)));
  const step = (own, children) => ({ name: 'sum', queueName: 'sums', data: { own }, children });
  const { job } = await flows.add(step(1, [step(20), step(300, [step(4000)])]));
  assert.equal(await job.waitUntilFinished(events), 4321);
});
