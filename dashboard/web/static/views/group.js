// One group: its servers, its charts and its hot keys, and what can be done to it.
import { failOver } from '../actions/failover.js';
import { addReplica, removeGroup, removeReplica, setWeight } from '../actions/membership.js';
import { moveSlots } from '../actions/moves.js';
import { groupState, loadedGroups, slotCount } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { bytes, count, percent, ranges, rate, sentence } from '../core/format.js';
import { openCharts } from '../parts/charts.js';
import { hotKeysTable } from '../parts/key-tables.js';
import { openMovesCard } from '../parts/moves.js';
import { Table } from '../parts/table.js';
import { badge, button, card, code, heading, notice, tiles } from '../parts/widgets.js';
import { lag } from './groups.js';

/** @typedef {import('../core/cluster.js').Loaded} Loaded */

const STATE_TONES = { up: 'good', syncing: 'warn', down: 'bad' };

/** @returns {Table<Server & {group: Loaded}>} */
function serversTable() {
  return new Table([
    { title: 'Server', cell: (server) => code(server.redis) },
    { title: 'Role', cell: (server) => server.role },
    {
      title: 'State',
      cell: (server) => [badge(server.state, STATE_TONES[server.state]),
        server.suspect && server.state !== 'down' && badge('suspect', 'warn'),
        server.detail && h('p.hint', {}, sentence(server.detail))],
    },
    { title: 'Replication', cell: (server) => lag(server.group, server) },
    { title: 'Node', cell: (server) => (server.node ? code(server.node) : '–'), class: 'minor' },
    { title: 'Keys', cell: (server) => count(server.keys), class: 'number minor' },
    {
      title: '', class: 'number',
      cell: (server) => server.role === 'replica' &&
        button('Remove…', () => removeReplica(server.group, server),
          { class: 'small', 'aria-label': `Remove ${server.redis}` }),
    },
  ], { key: (server) => server.redis, wraps: true });
}

/** @param {Loaded} group */
function summary({ slots, traffic, share, weight, protection }) {
  return tiles([
    ['Slots', count(slotCount(slots)), ranges(slots, 2)],
    ['Traffic', rate(traffic?.ops), `${percent(share)} of the cluster’s`],
    ['Memory', bytes(traffic?.memory),
      traffic?.max_memory ? `of ${bytes(traffic.max_memory)}` : 'no limit'],
    ['Weight', count(weight), protection],
  ]);
}

/** @type {ViewOpener} */
export function openGroup(query, signal) {
  const id = Number(query.get('id'));
  const charts = openCharts(signal, id);
  const moves = openMovesCard();
  const servers = serversTable();
  const keys = hotKeysTable(10);
  /** @type {Feed<HotKeys>} */
  const hot = new Feed('keys/hot', 2000, signal);

  return (status) => {
    const group = loadedGroups(status).find((each) => each.id === id);
    if (!group) {
      return [heading('No such group'), notice('plain', 'It may have been removed.',
        h('a', { href: '#groups' }, 'See the groups'))];
    }
    return [
      heading([`Group ${id}`, badge(...groupState(group)), group.isHot && badge('hot', 'warn')],
        button('Move slots here…', () => moveSlots(status, { to: id })),
        button('Set weight…', () => setWeight(group)),
        button('Remove group…', () => removeGroup(group))),
      group.detail && notice('warn', sentence(group.detail)),
      summary(group),
      card('Servers', [button('Add a replica…', () => addReplica(group)),
        group.servers.length > 1 && button('Fail over…', () => failOver(group))],
      servers.render(group.servers.map((server) => ({ ...server, group })))),
      moves(status.moves.filter((move) => move.from === id || move.to === id)),
      charts(),
      card('Hot keys', null, keys.render(hot.data?.keys.filter((key) => key.group === id))),
    ];
  };
}
