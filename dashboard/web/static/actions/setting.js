// Changing one cluster-wide setting.
import { change, setToken } from '../core/api.js';
import { h } from '../core/dom.js';
import { sentence } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { toast } from '../parts/toast.js';
import { code, field, notice, select } from '../parts/widgets.js';

/** What can go wrong, for the settings that can lock someone out. @type {Record<string, string>} */
const RISKS = {
  'password': 'New connections need the new password at once. An empty one lets anyone in.',
  'admin-token': 'Other tabs, scripts and Prometheus need the new token at once. An empty one ' +
    'lets anyone who reaches the dashboard change the cluster.',
  'sharded-databases': 'Only an empty database can change kind. Stop its clients first.',
  'cross-slot': 'Under strict, most commands on keys of several slots are refused. The Commands ' +
    'page lists those that are split today.',
};

/** @param {Setting} setting @param {string} value */
function control({ choices, secret }, value) {
  if (choices.length) return select('value', choices.map((choice) => [choice, choice]), value);
  return h('input', secret ? { name: 'value', type: 'password', autocomplete: 'new-password' }
    : { name: 'value', value, spellcheck: 'false' });
}

/** @param {Setting} setting @param {string} present */
export function changeSetting(setting, present) {
  const { name } = setting;
  ask({
    title: `Change ${name}`,
    verb: 'Save',
    isRisky: name in RISKS,
    body: () => [
      h('p', {}, sentence(setting.help)),
      field('Value', control(setting, present),
        setting.default && ['The default is ', code(setting.default), '.']),
      setting.secret && field('The same again', h('input',
        { name: 'again', type: 'password', autocomplete: 'new-password' })),
      name in RISKS && notice('warn', RISKS[name]),
    ],
    async act({ value, again }) {
      if (setting.secret && value !== again) throw new Error('the two differ; type them again');
      const { warning } = await change('PUT', `config/${name}`, { value });
      if (name === 'admin-token') setToken(value);
      if (warning) toast(sentence(warning), 'warn');
      return `Saved ${name}.`;
    },
  });
}
