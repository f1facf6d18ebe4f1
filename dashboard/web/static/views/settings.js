// The mode and the cluster-wide settings.
import { MODE_MEANINGS, otherMode, switchMode } from '../actions/mode.js';
import { changeSetting } from '../actions/setting.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { sentence } from '../core/format.js';
import { Table } from '../parts/table.js';
import { button, card, code, feedProblem, heading, hint, notice } from '../parts/widgets.js';

/** @param {Setting & {value: string}} setting */
function shownValue({ value, secret, default: usual }) {
  if (secret) return value ? 'set' : 'none';
  return [value ? code(value) : 'none', value !== usual && hint(`default: ${usual || 'none'}`)];
}

/** @type {ViewOpener} */
export function openSettings(query, signal) {
  /** @type {Feed<{settings: Setting[]}>} */
  const known = new Feed('settings', 10000, signal);
  /** @type {Feed<{settings: Record<string, string>}>} */
  const config = new Feed('config', 2000, signal);
  /** @type {Table<Setting & {value: string}>} */
  const table = new Table([
    {
      title: 'Setting', class: 'prose',
      cell: ({ name, help }) => [h('strong', {}, name), h('p.hint.minor', {}, sentence(help))],
    },
    { title: 'Value', cell: shownValue },
    {
      title: '', class: 'number',
      cell: (setting) => button('Change…', () => changeSetting(setting, setting.value),
        { class: 'small', 'aria-label': `Change ${setting.name}` }),
    },
  ], { key: (setting) => setting.name, limit: Infinity });

  return (status) => {
    const values = config.data?.settings;
    const other = otherMode(status.mode);
    return [
      heading('Settings'),
      card('Mode', !status.switch && button(`Switch to ${other} mode…`, () => switchMode(other)),
        h('p', {}, h('strong', {}, `The cluster is in ${status.mode} mode. `),
          MODE_MEANINGS[status.mode]),
        status.switch_failure && !status.switch &&
          notice('warn', `The last switch was undone: ${status.switch_failure}.`)),
      card('Cluster-wide settings', null, feedProblem(config), table.render(values &&
        known.data?.settings.map((setting) => ({ ...setting, value: values[setting.name] })))),
    ];
  };
}
