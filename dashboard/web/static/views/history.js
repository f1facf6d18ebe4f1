// What happened to the cluster, and who asked for what.
import { h } from '../core/dom.js';
import { followEvents } from '../core/events.js';
import { Feed } from '../core/feed.js';
import { bytes, count, micros, moment, ranges, sentence } from '../core/format.js';
import { route } from '../parts/moves.js';
import { Table, numbers } from '../parts/table.js';
import { badge, card, feedProblem, heading, hint, search } from '../parts/widgets.js';

/** @typedef {{id: number, time_ms: number, kind: string, text: string, who: string}} Entry */

/** @type {Record<string, string>} */
const TONES = {
  down: 'bad', failed: 'bad', suspect: 'warn', unprotected: 'warn', cancelled: 'warn',
  request: 'plain',
};

/** @param {unknown} slots As the request gave them. */
const slotsText = (slots) => (Array.isArray(slots) ? ranges(slots) : slots);

/** @type {[RegExp, (part: string, body: Change['body']) => string][]} */
const REQUESTS = [
  [/^PUT config\/(.+)/, (name, { value }) =>
    (value === undefined ? `Change ${name}` : `Set ${name} to ${value}`)],
  [/^POST moves$/, (_, { slots, to }) => `Move slots ${slotsText(slots)} to group ${to}`],
  [/^DELETE moves\/(.+)/, (id) => `Cancel move ${id}`],
  [/^DELETE moves$/, () => 'Cancel all moves'],
  [/^POST rebalance$/, (_, { by = 'slots' }) => `Rebalance by ${by === 'ops' ? 'traffic' : by}`],
  [/^POST groups$/, (_, { servers }) => `Add a group of ${[servers].flat().join(', ')}`],
  [/^DELETE groups\/(.+)/, (id) => `Remove group ${id}`],
  [/^PUT groups\/(.+)\/weight$/, (id, { weight }) => `Give group ${id} the weight ${weight}`],
  [/^POST groups\/(.+)\/servers$/, (id, { server }) => `Add ${server} to group ${id}`],
  [/^POST groups\/(.+)\/failover$/, (id, { to, force }) =>
    `Fail over group ${id}${to ? ` to ${to}` : ''}${force ? ', by force' : ''}`],
  [/^DELETE servers\/(.+)/, (address) => `Remove ${address}`],
  [/^POST mode$/, (_, { mode }) => `Switch to ${mode} mode`],
  [/^POST keys\/scan$/, () => 'Scan for big and cold keys'],
  [/^DELETE keys\/scan$/, () => 'Stop the scan for keys'],
];

/** @param {Change} change @returns {Entry} */
function fromChange({ id, time_ms, method, path, body, client, from }) {
  const line = `${method} ${path.replace('/api/v1/', '')}`
    .replaceAll(/%([2-7][\da-f])/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  const [pattern, phrase] = REQUESTS.find(([each]) => each.test(line)) ?? [/(.*)/, () => line];
  const text = phrase(pattern.exec(line)?.[1] ?? '', body);
  return { id, time_ms, kind: 'request', text, who: `${client ?? 'a program'} at ${from}` };
}

/** @param {ClusterEvent} event @returns {Entry} */
function fromEvent({ id, time_ms, event, group, server, text }) {
  const where = [group > 0 && `Group ${group}`, server].filter(Boolean).join(', ');
  return { id, time_ms, kind: event, text: where ? `${where}: ${text}` : text, who: '' };
}

/** @type {ViewOpener} */
export function openHistory(query, signal) {
  const events = followEvents(signal);
  /** @type {Feed<{changes: Change[]}>} */
  const changes = new Feed('changes', 2000, signal);
  /** @type {Feed<{ended: EndedMove[]}>} */
  const moves = new Feed('moves', 2000, signal);
  let filter = '';
  /** @type {Table<Entry>} */
  const table = new Table([
    { title: 'When', cell: (entry) => h('time', {}, moment(entry.time_ms)) },
    { title: 'Kind', cell: ({ kind }) => badge(kind, TONES[kind] ?? 'good') },
    { title: 'What', cell: (entry) => entry.text, class: 'prose' },
    { title: 'Asked by', cell: ({ who }) => who && hint(who), class: 'prose' },
  ], { key: (entry) => entry.id, limit: 30, wraps: true, empty: 'Nothing has happened.' });
  /** @type {Table<EndedMove>} */
  const ended = new Table([
    { title: 'Move', cell: (move) => move.id },
    { title: 'From and to', cell: route },
    {
      title: 'Outcome',
      cell: ({ outcome, problem }) =>
        [badge(outcome, TONES[outcome] ?? 'good'), problem && hint(sentence(problem))],
    },
    numbers('Keys', (move) => move.keys, count, 'minor'),
    numbers('Size', (move) => move.bytes, bytes, 'minor'),
    numbers('Clients waited', (move) => move.hold_us, micros, 'minor'),
  ], { key: (move) => move.id, limit: 10, empty: 'No move has ended.' });

  return () => {
    const entries = [...events.map(fromEvent), ...changes.data?.changes.map(fromChange) ?? []]
      .filter(({ kind, text, who }) => `${kind} ${text} ${who}`.toLowerCase().includes(filter))
      .sort((a, b) => b.id - a.id);
    return [
      heading('History', search('Filter', (text) => { filter = text; })),
      changes.error?.status ? feedProblem(changes) : [
        card('Events and requests', null, table.render(changes.data && entries),
          hint('The latest that this dashboard has seen as the leader. Its log has them all.')),
        card('Ended moves', null, ended.render(moves.data?.ended)),
      ],
    ];
  };
}
