// Every group in a row: its state, its load and its servers.
import { addGroup } from '../actions/membership.js';
import { rebalance } from '../actions/rebalance.js';
import { groupState, loadedGroups, slotCount, trafficFeed } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { bytes, compact, count, micros, rate } from '../core/format.js';
import { groupColour } from '../core/theme.js';
import { Table, numbers } from '../parts/table.js';
import {
  badge, button, feedProblem, groupLink, heading, meter, search,
} from '../parts/widgets.js';

/** @typedef {import('../core/cluster.js').Loaded} Loaded */

const TONES = ['good', 'warn', 'bad'];

/** @param {Loaded} group @param {Server} server */
export function lag(group, server) {
  const behind = group.traffic?.replicas.find((each) => each.redis === server.redis)?.lag_bytes;
  return behind === 0 ? 'no lag' : behind ? `${bytes(behind)} behind` : '';
}

/** @param {Loaded} group */
function servers(group) {
  return group.servers.map((server) => h('div.server', { key: server.redis },
    h('small.role', {}, server.role), h('code', {}, server.redis),
    h('small', {}, server.state === 'up' ? lag(group, server) : server.state)));
}

/** @param {Loaded} group @param {string} text */
function matches(group, text) {
  if (/^\d{1,3}$/.test(text)) return String(group.id).startsWith(text);
  return [`group ${group.id}`, groupState(group)[0], group.isHot ? 'hot' : '',
    ...group.servers.flatMap((server) => [server.redis, server.node ?? ''])]
    .some((word) => word.toLowerCase().includes(text));
}

/** @type {ViewOpener} */
export function openGroups() {
  let filter = '';
  let busiest = 0;
  /** @type {Table<Loaded>} */
  const table = new Table([
    { title: 'Group', cell: (group) => groupLink(group.id), rank: (group) => group.id },
    {
      title: 'State', rank: (group) => TONES.indexOf(groupState(group)[1]),
      cell: (group) => h('span.route', {},
        badge(...groupState(group)), group.isHot && badge('hot', 'warn')),
    },
    {
      title: 'Traffic', rank: (group) => group.ops,
      cell: (group) => meter(group.ops / busiest, rate(group.traffic?.ops), groupColour(group.id)),
    },
    numbers('p99', (group) => group.traffic?.p99_us, micros, 'minor'),
    numbers('Memory', (group) => group.traffic?.memory, bytes, 'minor'),
    numbers('Keys', (group) => group.servers[0].keys, compact, 'minor'),
    numbers('Slots', (group) => slotCount(group.slots), count, 'minor'),
    { title: 'Servers', cell: servers, class: 'minor' },
  ], { key: (group) => group.id, limit: 50, sortBy: 'State', empty: 'No group matches.' });

  return (status) => {
    const groups = loadedGroups(status);
    busiest = Math.max(...groups.map((group) => group.ops));
    return [
      heading('Groups', search('Filter by id, address or state', (text) => { filter = text; }),
        button('Add a group…', addGroup), button('Rebalance…', () => rebalance())),
      feedProblem(trafficFeed),
      h('section.card', { 'aria-label': 'Groups' },
        table.render(groups.filter((group) => matches(group, filter)))),
    ];
  };
}
