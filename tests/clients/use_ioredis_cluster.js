// ioredis's Cluster at its usual work, given the address of one node.
import assert from 'node:assert/strict';
import { once } from 'node:events';

import Redis from 'ioredis';

import { check, names, url, waitFor } from './support.js';

async function connect(context, options = {}) {
  const client = new Redis.Cluster([url], options);
  const troubles = [];
  client.on('error', (error) => troubles.push(error));
  client.on('node error', (error) => troubles.push(error));
  context.after(() => {
    assert.deepEqual(troubles, []);
    client.disconnect();
  });
  await once(client, 'ready');
  return client;
}

check('finds every master, and spreads keys over them', async (context) => {
  const client = await connect(context, { enableAutoPipelining: true });
  const keys = names('spread', 200);
  await Promise.all(keys.map((key) => client.set(key, key)));
  assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), keys);
  const counts = await Promise.all(client.nodes('master').map((node) => node.keys('spread:*')));
  assert.equal(counts.filter((found) => found.length > 0).length, 3);
});

check('runs transactions and scripts', async (context) => {
  const client = await connect(context);
  const replies = await client.multi().set('{t}a', 1).incr('{t}a').get('{t}b').exec();
  assert.deepEqual(replies.map(([, reply]) => reply), ['OK', 2, null]);
  client.defineCommand('twice', { numberOfKeys: 1, lua: "return 2 * redis.call('get', KEYS[1])" });
  assert.equal(await client.twice('{t}a'), 4);
  await assert.rejects(client.mget('a', 'b'), /CROSSSLOT/);
});

check('reads from replicas', async (context) => {
  const client = await connect(context, { scaleReads: 'slave' });
  await client.set('copied', 'yes');
  await waitFor(async () => (await client.get('copied')) === 'yes', 'the replica to have it');
});

check('blocks, and hears messages', async (context) => {
  const [client, popper, listener] = await Promise.all([1, 2, 3].map(() => connect(context)));
  const popped = popper.blpop('jobs', 0);
  await client.rpush('jobs', 'one');
  assert.deepEqual(await popped, ['jobs', 'one']);
  await listener.subscribe('news');
  const heard = once(listener, 'message');
  await client.publish('news', 'hello');
  assert.deepEqual(await heard, ['news', 'hello']);
});
