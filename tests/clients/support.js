// What the programs in this folder share. Each is run by a test in tests/e2e.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as pause } from 'node:timers/promises';

const PATIENCE = 20_000; // milliseconds

// Without an address, a client would use whatever listens on Redis's usual port.
export const url = process.env.REDIS_URL;
assert.ok(url, 'set REDIS_URL to the address of the proxy, as redis://HOST:PORT');

export function check(behaviour, body) {
  test(behaviour, { timeout: 2 * PATIENCE }, body);
}

export async function waitFor(condition, what) {
  const deadline = Date.now() + PATIENCE;
  while (!(await condition())) {
    assert.ok(Date.now() < deadline, `waited ${PATIENCE} ms for ${what}`);
    await pause(10);
  }
}

export function waitForBlockedClients(client, count) {
  const line = `\nblocked_clients:${count}\r`;
  return waitFor(async () => (await client.info('clients')).includes(line), `${count} to block`);
}

// Names without a hash tag, so that they fall in many slots and on every group.
export function names(prefix, count) {
  return Array.from({ length: count }, (_, number) => `${prefix}:${number}`);
}

export function assertSameMembers(actual, expected) {
  assert.deepEqual([...new Set(actual)].sort(), [...expected].sort());
}
