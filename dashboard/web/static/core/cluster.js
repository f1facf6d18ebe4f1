// What every view knows of the cluster, and what follows from it.
import { Feed } from './feed.js';

export const SLOT_COUNT = 16384;
/** A group is hot with this many times its share of the traffic, and at least so many commands. */
const HOT_FACTOR = 1.5;
const HOT_LEAST_OPS = 50;

/** @type {Feed<Status>} */
export const statusFeed = new Feed('status', 1000);
/** @type {Feed<Traffic>} */
export const trafficFeed = new Feed('traffic', 1000);

/** @param {(number | null | undefined)[]} values */
export function sum(values) {
  return values.reduce((/** @type {number} */ total, value) => total + (value ?? 0), 0);
}

/** @param {SlotRange[]} ranges */
export function slotCount(ranges) {
  return sum(ranges.map(([first, last]) => last - first + 1));
}

/** Each slot's group, or 0 for none. @param {Status} status */
export function slotOwners(status) {
  const owners = new Int32Array(SLOT_COUNT);
  for (const group of status.groups) {
    for (const [first, last] of group.slots) owners.fill(group.id, first, last + 1);
  }
  return owners;
}

/**
 * @typedef {Group & {traffic?: GroupTraffic, ops: number, share: number, isHot: boolean}} Loaded
 * @param {Status} status
 * @returns {Loaded[]}
 */
export function loadedGroups(status) {
  const traffic = new Map(trafficFeed.data?.groups.map((group) => [group.id, group]));
  const total = sum([...traffic.values()].map((group) => group.ops));
  const weights = sum(status.groups.map((group) => group.weight));
  return status.groups.map((group) => {
    const ops = traffic.get(group.id)?.ops ?? 0;
    const share = total && ops / total;
    const isHot = ops >= HOT_LEAST_OPS && share > HOT_FACTOR * group.weight / weights;
    return { ...group, traffic: traffic.get(group.id), ops, share, isHot };
  });
}

/** The worst that is true of it. @param {Group} group @returns {[word: string, tone: string]} */
export function groupState(group) {
  const [master, ...replicas] = group.servers;
  if (group.failover) return ['failing over', 'warn'];
  if (master.state === 'down') return ['down', 'bad'];
  if (replicas.some((server) => server.state === 'down')) return ['replica down', 'warn'];
  if (group.servers.some((server) => server.state === 'syncing')) return ['syncing', 'warn'];
  if (group.servers.some((server) => server.suspect)) return ['suspect', 'warn'];
  return group.protection === 'unprotected' ? ['unprotected', 'warn'] : ['up', 'good'];
}

/** How far its keys are copied, from 0 to 1. @param {Move} move */
export function moveProgress(move) {
  if (move.step === 'holding' || move.step === 'cleaning') return 1;
  return move.step === 'copying' && move.expected_keys
    ? Math.min(1, (move.keys ?? 0) / move.expected_keys) : 0;
}
