// Hot keys, and the scan for big and cold ones.
import { asApiError, change } from '../core/api.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { bytes, count, moment, plural, seconds, sentence } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { KEY_COLUMNS, hotKeysTable, keyId } from '../parts/key-tables.js';
import { Table, numbers } from '../parts/table.js';
import { toast } from '../parts/toast.js';
import {
  button, card, feedProblem, field, heading, hint, meter, notice, search,
} from '../parts/widgets.js';

const LISTED = 12;

function startScan() {
  ask({
    title: 'Scan for big and cold keys',
    verb: 'Scan',
    body: () => [
      h('p', {}, 'The scan asks for the size and age of every key, at a steady pace. It changes ',
        'nothing, and can be stopped at any time.'),
      field('Keys a second', h('input', { name: 'pace', type: 'number', min: 20, max: 1000000 }),
        'Leave it empty for the default.'),
    ],
    async act({ pace }) {
      await change('POST', 'keys/scan', pace ? { keys_per_second: Number(pace) } : {});
      return 'The scan has started.';
    },
  });
}

function stopScan() {
  change('DELETE', 'keys/scan').then(() => toast('The scan is stopped.'),
    (thrown) => toast(sentence(asApiError(thrown).message), 'bad'));
}

/** @param {Scan | null} scan */
function scanControls(scan) {
  if (scan?.state === 'running') {
    return [meter(scan.scanned / scan.expected, `${count(scan.scanned)} keys`),
      button('Stop', stopScan, { key: 'scan' })];
  }
  return [
    !!scan?.ended_ms && h('span.hint', {}, `${plural(scan.scanned, 'key')} scanned; ` +
      `${scan.state} at ${moment(scan.ended_ms)}`),
    button('Scan…', startScan, { key: 'scan' }),
  ];
}

/**
 * @param {import('../parts/table.js').Column<ScannedKey>[]} columns
 * @returns {Table<ScannedKey>}
 */
function scannedTable(...columns) {
  return new Table([
    ...KEY_COLUMNS,
    { title: 'Type', cell: (key) => key.type, class: 'minor' },
    numbers('Size', (key) => key.bytes, bytes),
    ...columns,
  ], { key: keyId, limit: LISTED, empty: 'No scan has found any.' });
}

/** @type {ViewOpener} */
export function openKeys(query, signal) {
  const group = Number(query.get('group'));
  let filter = '';
  /** @type {Feed<HotKeys>} */
  const hot = new Feed('keys/hot', 2000, signal);
  /** @type {Feed<Scan>} */
  const scan = new Feed('keys/scan', 1000, signal);
  const hotTable = hotKeysTable(LISTED);
  const bigTable = scannedTable();
  const coldTable = scannedTable({
    title: 'Unused for', class: 'number',
    cell: (key) => (key.frequency === null ? seconds(key.idle_s) : `frequency ${key.frequency}`),
  });
  /** @param {Key} key */
  const isWanted = (key) =>
    (!group || key.group === group) && key.key.toLowerCase().includes(filter);

  return () => [
    heading(group ? `Keys of group ${group}` : 'Keys',
      !!group && h('a', { href: '#keys' }, 'All groups'),
      search('Filter by name', (text) => { filter = text; })),
    card('Hot keys', null, feedProblem(hot), hotTable.render(hot.data?.keys.filter(isWanted)),
      hint('From a sample of the last seconds. A rebalance can give a hot key a group to itself, ',
        'but cannot split it: for that, spread it over several keys or cache it in the clients.')),
    card('Big keys', scanControls(scan.data), feedProblem(scan),
      scan.data?.problem && notice('warn', sentence(scan.data.problem)),
      !scan.error && bigTable.render(scan.data?.big.filter(isWanted))),
    !scan.error && card('Cold keys', null, coldTable.render(scan.data?.cold.filter(isWanted))),
  ];
}
