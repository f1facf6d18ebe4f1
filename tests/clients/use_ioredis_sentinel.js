// ioredis, configured for Sentinel with one proxy's address. The arguments are that proxy's process
// id, which is killed, and the client's options as JSON.
import assert from 'node:assert/strict';

import Redis from 'ioredis';

import { check, url } from './support.js';

const { hostname: host, port } = new URL(url);
const pid = Number(process.argv[2]);
const options = JSON.parse(process.argv[3]);
assert.ok(pid > 1, "give the proxy's process id");

function connect(context, role) {
  const client = new Redis({ sentinels: [{ host, port }], name: 'mymaster', role, ...options });
  client.on('error', () => {});
  context.after(() => client.disconnect());
  return client;
}

check('a client for a replica reads, and one for the master still connects', async (context) => {
  assert.equal(await connect(context, 'slave').get('absent'), null);
  assert.equal(await connect(context, 'master').set('present', 1), 'OK');
  assert.equal(await connect(context, 'slave').get('present'), '1');
});

check('it goes on at a proxy that it has learnt of when its own is killed', async (context) => {
  const client = connect(context, 'master');
  assert.equal(await client.incr('count'), 1);
  assert.equal(client.stream.remotePort, Number(port));
  const closed = new Promise((resolve) => client.once('close', resolve));
  process.kill(pid, 'SIGKILL');
  await closed;
  assert.equal(await client.incr('count'), 2);
  assert.notEqual(client.stream.remotePort, Number(port));
});
