// The proxies, the dashboards and, in native mode, what each node thinks of the others.
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { plural, seconds, sentence, some } from '../core/format.js';
import { Table } from '../parts/table.js';
import { badge, card, code, feedProblem, groupLink, heading, hint } from '../parts/widgets.js';

/** More nodes than this do not fit a matrix, and are only listed. */
const MATRIX_LIMIT = 24;
const STALE_MS = 2000;
/** @type {Record<string, [sign: string, tone: string]>} */
const OPINIONS = {
  well: ['✓', 'good'], suspect: ['?', 'warn'], failed: ['✕', 'bad'],
  disconnected: ['–', 'warn'], unknown: ['∅', 'warn'],
};

/** @param {NodeView} view @param {NodeView} other */
function opinion(view, other) {
  if (view === other || view.problem) return h('td');
  const word = view.doubts.find((doubt) => doubt.node === other.node)?.as ?? 'well';
  const [sign, tone] = OPINIONS[word];
  const label = `${view.node} sees ${other.node} as ${word}`;
  return h('td', { title: label, 'aria-label': label }, h('span.opinion', { class: tone }, sign));
}

/** @param {NodeView[]} views */
function matrix(views) {
  return [
    h('div.scroller', {}, h('table.matrix', {},
      h('thead', {}, h('tr', {}, h('th', { scope: 'col' }, 'This node sees'),
        views.map((view, index) => h('th', { scope: 'col', title: view.node }, index + 1)))),
      h('tbody', {}, views.map((view, index) => h('tr', { key: view.node },
        h('th', { scope: 'row' }, `${index + 1}. `, code(view.node)),
        views.map((other) => opinion(view, other))))))),
    hint(Object.entries(OPINIONS).map(([word, [sign]]) => `${sign} ${word}`).join('  ·  ')),
  ];
}

/** @param {NodeView} view */
function verdict(view) {
  if (view.problem) return [badge('no view', 'bad'), hint(sentence(view.problem))];
  return h('span.route', {}, view.cluster_ok ? badge('ok', 'good') : badge('down', 'bad'),
    view.agrees === false && badge('its map differs', 'warn'),
    !!view.age_ms && view.age_ms > STALE_MS &&
      badge(`said ${seconds(Math.round(view.age_ms / 1000))} ago`, 'warn'));
}

/** @param {AbortSignal} signal @returns {() => Content} */
function openNodes(signal) {
  /** @type {Feed<{nodes: NodeView[]}>} */
  const feed = new Feed('nodes', 1000, signal);
  /** @type {Table<NodeView>} */
  const table = new Table([
    { title: 'Node', cell: (view) => code(view.node) },
    { title: 'Group', cell: (view) => groupLink(view.group) },
    { title: 'Role', cell: (view) => view.role, class: 'minor' },
    {
      title: 'Says the cluster is', cell: verdict,
      rank: (view) => Number(!view.cluster_ok) + Number(!view.agrees),
    },
    { title: 'Bus epoch', cell: (view) => view.current_epoch, class: 'number minor' },
    {
      title: 'Doubts', class: 'minor', rank: (view) => view.doubts.length,
      cell: (view) => !view.problem &&
        (some(view.doubts.map((doubt) => `${doubt.node} (${doubt.as})`), 3) || 'none'),
    },
  ], { key: (view) => view.node, sortBy: 'Says the cluster is' });
  return () => {
    const views = feed.data?.nodes;
    return [
      card('Nodes', null, feedProblem(feed), table.render(views)),
      views && views.length <= MATRIX_LIMIT &&
        card('Each node’s view of the others', null, matrix(views)),
    ];
  };
}

/** @type {ViewOpener} */
export function openProcesses(query, signal) {
  const nodes = openNodes(signal);
  let epoch = 0;
  /** @type {Table<Status['proxies'][number]>} */
  const proxies = new Table([
    { title: 'Address', cell: (proxy) => code(proxy.addr) },
    {
      title: 'Epoch',
      cell: (proxy) => h('span.route', {}, proxy.epoch, proxy.epoch >= epoch
        ? badge('current', 'good')
        : badge(`${plural(epoch - proxy.epoch, 'epoch')} behind`, 'warn')),
    },
    { title: 'PID', cell: (proxy) => proxy.pid, class: 'number' },
  ], { key: (proxy) => proxy.addr, empty: 'No proxy is running. Start keyway-proxy.' });
  /** @type {Table<Status['dashboards'][number]>} */
  const dashboards = new Table([
    { title: 'Address', cell: (dashboard) => code(dashboard.url) },
    {
      title: 'Role',
      cell: ({ leader }) => (leader ? badge('leader', 'good') : badge('standby', 'plain')),
    },
    { title: 'PID', cell: (dashboard) => dashboard.pid, class: 'number' },
  ], { key: (dashboard) => dashboard.url });

  return (status) => {
    ({ epoch } = status);
    return [
      heading('Processes'),
      h('div.pair', {}, card('Proxies', null, proxies.render(status.proxies)),
        card('Dashboards', null, dashboards.render(status.dashboards))),
      status.mode === 'native' ? nodes()
        : hint('In native mode, this page also shows what each node thinks of the others.'),
    ];
  };
}
