// Tables of keys, which several views show.
import { h } from '../core/dom.js';
import { percent, rate } from '../core/format.js';
import { Table, numbers } from './table.js';
import { groupLink, meter, slotLink } from './widgets.js';

/** The API gives only this many bytes of a name. */
const SHOWN_BYTES = 128;

/** @param {Key} key */
export const keyId = (key) => `${key.database} ${key.slot} ${key.key}`;

/** @param {Key} key */
export const keyName = (key) => [
  h('code.key', {}, key.key, key.key_length > SHOWN_BYTES && '…'),
  key.database > 0 && h('small', {}, ` in database ${key.database}`),
];

/** @type {import('./table.js').Column<Key>[]} */
export const KEY_COLUMNS = [
  { title: 'Key', cell: keyName },
  { title: 'Group', cell: (key) => groupLink(key.group) },
  { title: 'Slot', cell: (key) => slotLink(key.slot), class: 'number minor' },
];

/** @param {number} limit @returns {Table<HotKey>} */
export function hotKeysTable(limit, isBrief = false) {
  /** @type {import('./table.js').Column<HotKey>[]} */
  const columns = [
    ...KEY_COLUMNS,
    isBrief ? numbers('Traffic', (key) => key.ops, rate) : {
      title: 'Traffic', rank: (key) => key.ops,
      cell: (key, keys) => meter(key.ops / keys[0].ops, rate(key.ops)),
    },
  ];
  if (!isBrief) {
    columns.push(numbers('Writes', (key) => key.ops && key.writes / key.ops,
      (share) => percent(share ?? 0), 'minor'));
  }
  return new Table(columns, { key: keyId, limit, empty: 'No key is busy enough to stand out.' });
}
