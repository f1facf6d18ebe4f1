// node-redis at its usual work. An argument, if given, is its options as JSON.
import assert from 'node:assert/strict';

import { createClient, defineScript, WatchError } from 'redis';

import { assertSameMembers, check, names, url, waitFor, waitForBlockedClients } from './support.js';

const options = JSON.parse(process.argv[2] ?? '{}');

// The client hides a lost connection by making another, so losses are counted.
async function connect(context, moreOptions) {
  const client = createClient({ url, ...options, ...moreOptions });
  const troubles = [];
  client.on('error', (error) => troubles.push(error));
  client.on('reconnecting', () => troubles.push('reconnecting'));
  context.after(() => {
    if (client.isOpen) client.destroy();
    assert.deepEqual(troubles, []);
  });
  return client.connect();
}

check('connects, reads, writes and closes', async (context) => {
  const client = await connect(context);
  assert.ok(client.isReady);
  assert.equal(await client.set('greeting', 'héllo', { EX: 1000 }), 'OK');
  assert.deepEqual(await client.mGet(['greeting', 'absent']), ['héllo', null]);
  await client.hSet('user', { name: 'Ada', visits: 3 });
  assert.deepEqual({ ...await client.hGetAll('user') }, { name: 'Ada', visits: '3' });
  const scores = [{ value: 'a', score: 1.5 }, { value: 'b', score: Infinity }];
  await client.zAdd('scores', scores);
  assert.deepEqual(await client.zRangeWithScores('scores', 0, -1), scores);
  await assert.rejects(client.incr('user'), /WRONGTYPE/);
  await client.close();
});

check('commands of one tick are pipelined', async (context) => {
  const client = await connect(context);
  const keys = names('tick', 200);
  const replies = await Promise.all(keys.flatMap((key) => [client.set(key, key), client.get(key)]));
  assert.deepEqual(replies, keys.flatMap((key) => ['OK', key]));
});

for (const kind of ['execAsPipeline', 'exec']) {
  check(`${kind} over many slots gives each command its result`, async (context) => {
    const client = await connect(context);
    const keys = names(kind, 50);
    const batch = client.multi();
    keys.forEach((key, number) => batch.set(key, number).incr(key));
    assert.deepEqual(await batch.mGet(keys)[kind](), [
      ...keys.flatMap((_, number) => ['OK', number + 1]),
      keys.map((_, number) => String(number + 1)),
    ]);
  });
}

check('a watched transaction runs only if nobody interferes', async (context) => {
  const [client, rival] = [await connect(context), await connect(context)];
  await client.watch('balance');
  await rival.set('balance', 10);
  await assert.rejects(client.multi().incr('balance').exec(), WatchError);
  await client.watch('balance');
  assert.deepEqual(await client.multi().incr('balance').exec(), [11]);
});

check('a script runs on any key, alone and in a transaction', async (context) => {
  const add = defineScript({
    NUMBER_OF_KEYS: 1,
    SCRIPT: "return redis.call('INCRBY', KEYS[1], ARGV[1])",
    parseCommand(parser, key, amount) {
      parser.pushKey(key);
      parser.push(String(amount));
    },
  });
  const client = await connect(context, { scripts: { add } });
  const keys = names('script', 20);
  for (const key of keys) {
    assert.equal(await client.add(key, 5), 5);
  }
  const batch = client.multi();
  keys.forEach((key) => batch.add(key, 5));
  assert.deepEqual(await batch.exec(), keys.map(() => 10));
});

check('a function that was loaded once runs on any key', async (context) => {
  const client = await connect(context);
  const library = `#!lua name=counters
    redis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)`;
  assert.equal(await client.functionLoad(library), 'counters');
  for (const key of names('function', 20)) {
    assert.equal(await client.fCall('bump', { keys: [key] }), 1);
  }
});

check('the scan iterator gives every key', async (context) => {
  const client = await connect(context);
  const keys = names('scan', 300);
  await client.mSet(keys.map((key) => [key, key]));
  const found = [];
  for await (const page of client.scanIterator({ MATCH: 'scan:*' })) {
    found.push(...page);
  }
  assertSameMembers(found, keys);
});

check('a subscriber gets each message once', async (context) => {
  const [subscriber, publisher] = [await connect(context), await connect(context)];
  const channels = names('news', 10);
  const received = [];
  const listener = (kind) => (text, channel) => received.push(`${channel} ${kind} ${text}`);
  await subscriber.subscribe(channels, listener('direct'));
  await subscriber.pSubscribe('news:*', listener('matched'));
  await subscriber.sSubscribe(channels, listener('shard'));
  for (const channel of channels) {
    assert.equal(await publisher.publish(channel, 'hello'), 2);
    assert.equal(await publisher.sPublish(channel, 'hi'), 1);
  }
  await waitFor(() => received.length >= 30, 'the messages');
  await subscriber.ping();
  assert.deepEqual(received.sort(), channels.flatMap((channel) => [
    `${channel} direct hello`, `${channel} matched hello`, `${channel} shard hi`]));
  await subscriber.unsubscribe();
  await subscriber.pUnsubscribe();
  await subscriber.sUnsubscribe();
  assert.equal(await subscriber.get('absent'), null);
});

check('a blocking pop waits for a push, or times out', async (context) => {
  const [consumer, producer] = [await connect(context), await connect(context)];
  const popped = consumer.blPop('queue', 0);
  await waitForBlockedClients(producer, 1);
  await producer.rPush('queue', 'job');
  assert.deepEqual(await popped, { key: 'queue', element: 'job' });
  assert.equal(await consumer.brPop('queue', 0.01), null);
});

if (options.RESP !== 2) {
  check('the client-side cache serves reads until their keys change', async (context) => {
    const reader = await connect(context, { clientSideCache: {} });
    const writer = await connect(context);
    const keys = names('cached', 20);
    const write = (value) => writer.mSet(keys.map((key) => [key, value]));
    const reads = async (value) => {
      const values = await Promise.all(keys.map((key) => reader.get(key)));
      return values.every((each) => each === value);
    };
    await write('old');
    const hits = () => reader.clientSideCache.stats().hitCount;
    await waitFor(async () => {
      const before = hits();
      assert.ok(await reads('old'));
      return hits() - before === keys.length;
    }, 'every read to come from the cache');
    await write('new');
    await waitFor(() => reads('new'), 'the changed keys to be invalidated');
    await writer.del(keys);
    await waitFor(() => reads(null), 'the deleted keys to be invalidated');
  });
}
