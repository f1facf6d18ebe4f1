// ioredis at its usual work. An argument, if given, is its options as JSON.
import assert from 'node:assert/strict';
import { once } from 'node:events';

import Redis from 'ioredis';

import { assertSameMembers, check, names, url, waitFor, waitForBlockedClients } from './support.js';

const options = JSON.parse(process.argv[2] ?? '{}');

// The client hides a lost connection by making another, so losses are counted.
async function connect(context) {
  const client = new Redis(url, options);
  const troubles = [];
  client.on('error', (error) => troubles.push(error));
  client.on('reconnecting', () => troubles.push('reconnecting'));
  context.after(() => {
    client.disconnect();
    assert.deepEqual(troubles, []);
  });
  await once(client, 'ready');
  return client;
}

check('passes the ready check, reads, writes and quits', async (context) => {
  const client = await connect(context);
  assert.match(await client.info(), /^loading:0\r$/m);
  const bytes = Buffer.from([0, 13, 10, 255]);
  assert.equal(await client.set('bytes', bytes, 'EX', 1000), 'OK');
  assert.deepEqual(await client.getBuffer('bytes'), bytes);
  await client.hset('user', { name: 'Ada', visits: 3 });
  assert.deepEqual(await client.hgetall('user'), { name: 'Ada', visits: '3' });
  await client.zadd('scores', 1.5, 'a', 2, 'b');
  assert.deepEqual(await client.zrange('scores', 0, -1, 'WITHSCORES'), ['a', '1.5', 'b', '2']);
  await assert.rejects(client.incr('user'), /WRONGTYPE/);
  assert.equal(await client.quit(), 'OK');
});

for (const kind of ['pipeline', 'multi']) {
  check(`a ${kind} over many slots gives each command its result`, async (context) => {
    const client = await connect(context);
    const keys = names(kind, 50);
    const batch = client[kind]();
    keys.forEach((key, number) => batch.set(key, number).incr(key));
    const results = await batch.mget(keys).lpop(keys[0]).exec();
    assert.match(results.pop()[0].message, /^WRONGTYPE/);
    assert.deepEqual(results, [
      ...keys.flatMap((_, number) => [[null, 'OK'], [null, number + 1]]),
      [null, keys.map((_, number) => String(number + 1))],
    ]);
  });
}

check('a transaction with a wrong command runs nothing', async (context) => {
  const client = await connect(context);
  await assert.rejects(client.multi().set('unwritten', 1).set('no value').exec(), /EXECABORT/);
  assert.equal(await client.exists('unwritten'), 0);
});

check('a watched transaction runs only if nobody interferes', async (context) => {
  const [client, rival] = [await connect(context), await connect(context)];
  await client.watch('balance');
  await rival.set('balance', 10);
  assert.equal(await client.multi().incr('balance').exec(), null);
  await client.watch('balance');
  assert.deepEqual(await client.multi().incr('balance').exec(), [[null, 11]]);
});

// It sends the source once on each connection, and from then on only the digest.
check('a defined command runs on any key, alone and in batches', async (context) => {
  const client = await connect(context);
  client.defineCommand('add', {
    numberOfKeys: 1,
    lua: "return redis.call('INCRBY', KEYS[1], ARGV[1])",
  });
  const keys = names('script', 20);
  for (const [kind, total] of [['multi', 5], ['pipeline', 10]]) {
    const batch = client[kind]();
    keys.forEach((key) => batch.add(key, 5));
    assert.deepEqual(await batch.exec(), keys.map(() => [null, total]));
  }
  await client.script('FLUSH');
  for (const key of keys) {
    assert.equal(await client.add(key, 5), 15);
  }
});

check('scan streams give every key and member', async (context) => {
  const client = await connect(context);
  const keys = names('scan', 300);
  await client.mset(Object.fromEntries(keys.map((key) => [key, 1])));
  await client.sadd('members', keys);
  assertSameMembers((await client.scanStream({ match: 'scan:*' }).toArray()).flat(), keys);
  assertSameMembers((await client.scanStream({ type: 'set' }).toArray()).flat(), ['members']);
  assertSameMembers((await client.sscanStream('members').toArray()).flat(), keys);
});

check('a subscriber gets each message once', async (context) => {
  const [subscriber, publisher] = [await connect(context), await connect(context)];
  const channels = names('news', 10);
  const [direct, matched] = [[], []];
  subscriber.on('message', (channel, text) => direct.push(`${channel} ${text}`));
  subscriber.on('pmessage', (_, channel, text) => matched.push(`${channel} ${text}`));
  assert.equal(await subscriber.subscribe(...channels), 10);
  assert.equal(await subscriber.psubscribe('news:*'), 11);
  for (const channel of channels) {
    assert.equal(await publisher.publish(channel, 'hello'), 2);
  }
  await waitFor(() => direct.length + matched.length >= 20, 'the messages');
  await subscriber.ping();
  const expected = channels.map((channel) => `${channel} hello`);
  assert.deepEqual([direct.sort(), matched.sort()], [expected, expected]);
  await subscriber.unsubscribe();
  assert.equal(await subscriber.punsubscribe(), 0);
  assert.equal(await subscriber.get('absent'), null);
});

check('a blocking pop waits for a push, or times out', async (context) => {
  const [consumer, producer] = [await connect(context), await connect(context)];
  const popped = consumer.blpop('queue', 0);
  await waitForBlockedClients(producer, 1);
  await producer.rpush('queue', 'job');
  assert.deepEqual(await popped, ['queue', 'job']);
  assert.equal(await consumer.brpop('queue', 0.01), null);
});
