// Is the cluster well, how busy is it, and where is the load?
import { rebalance } from '../actions/rebalance.js';
import { groupState, loadedGroups, sum, trafficFeed } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { bytes, compact, count, percent, plural, rate, sentence } from '../core/format.js';
import { groupColour } from '../core/theme.js';
import { openCharts } from '../parts/charts.js';
import { hotKeysTable, keyName } from '../parts/key-tables.js';
import { openMovesCard } from '../parts/moves.js';
import { Table, numbers } from '../parts/table.js';
import {
  badge, button, card, feedProblem, groupLink, heading, meter, notice, tiles,
} from '../parts/widgets.js';

/** @typedef {import('../core/cluster.js').Loaded} Loaded */

const LISTED = 6;
const TROUBLE_LIMIT = 3;

/** @param {Status} status */
function troubles(status) {
  const troubled = status.groups.filter((group) => groupState(group)[1] !== 'good')
    .sort((a, b) => Number(groupState(b)[1] === 'bad') - Number(groupState(a)[1] === 'bad'));
  const rest = troubled.length - TROUBLE_LIMIT;
  return [
    !status.proxies.length && notice('warn', 'No proxy is running. Start keyway-proxy.'),
    troubled.slice(0, TROUBLE_LIMIT).map((group) => {
      const [word, tone] = groupState(group);
      const server = group.servers.find((each) => each.detail);
      return notice(tone, [groupLink(group.id), `: ${word}. `,
        server && `${server.redis}: ${server.detail}. `, group.detail && sentence(group.detail)]);
    }),
    rest > 0 && notice('warn', `Also not well: ${plural(rest, 'more group')}.`,
      h('a', { href: '#groups' }, 'See the groups')),
  ];
}

/** @param {Loaded} group @param {HotKey[]} keys */
function hotNotice(group, keys) {
  const key = keys.find((each) => each.group === group.id);
  return notice('warn',
    [groupLink(group.id), ` is hot: it takes ${percent(group.share)} of all traffic. `,
      key && ['Its busiest key is ', keyName(key), `, at ${rate(key.ops)}.`]],
    h('a', { href: `#keys?group=${group.id}` }, 'See its keys'),
    button('Rebalance by traffic…', () => rebalance('ops')));
}

/** @param {Status} status */
function summary(status) {
  const servers = status.groups.flatMap((group) => group.servers);
  const up = servers.filter((server) => server.state === 'up');
  const counts = status.groups.flatMap((group) => group.servers[0].keys ?? []);
  const behind = status.proxies.filter((proxy) => proxy.epoch < status.epoch).length;
  return tiles([
    ['Mode', status.mode, `epoch ${status.epoch}`],
    ['Groups', count(status.groups.length), `${up.length} of ${servers.length} servers up`],
    ['Proxies', count(status.proxies.length),
      behind ? `${behind} behind` : status.proxies.length > 0 && 'up to date'],
    ['Keys', compact(counts.length ? sum(counts) : null),
      counts.length < status.groups.length ? 'on the masters that answer' : 'on the masters'],
  ]);
}

/** @type {ViewOpener} */
export function openOverview(query, signal) {
  const charts = openCharts(signal);
  const moves = openMovesCard();
  /** @type {Feed<HotKeys>} */
  const hot = new Feed('keys/hot', 2000, signal);
  const keys = hotKeysTable(LISTED, true);
  /** @type {Table<Loaded>} */
  const load = new Table([
    {
      title: 'Group',
      cell: (group) => h('span.route', {},
        groupLink(group.id), group.isHot && badge('hot', 'warn')),
    },
    {
      title: 'Traffic',
      cell: (group, all) => meter(group.ops / all[0].ops, rate(group.ops), groupColour(group.id)),
    },
    { ...numbers('Memory', (group) => group.traffic?.memory, bytes), rank: undefined },
  ], { key: (group) => group.id });

  return (status) => {
    const busiest = loadedGroups(status).sort((a, b) => b.ops - a.ops);
    const hottest = busiest.find((group) => group.isHot);
    return [
      heading('Overview', button('Rebalance…', () => rebalance())),
      h('div.notices', {}, troubles(status), feedProblem(trafficFeed),
        hottest && hotNotice(hottest, hot.data?.keys ?? [])),
      summary(status),
      moves(status.moves),
      charts(),
      h('div.pair', {},
        card('Busiest groups', h('a', { href: '#groups' }, 'All groups'),
          load.render(busiest.slice(0, LISTED))),
        card('Hottest keys', h('a', { href: '#keys' }, 'All keys'),
          keys.render(hot.data?.keys.slice(0, LISTED)))),
    ];
  };
}
