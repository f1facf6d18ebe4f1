// Switching between proxied and native mode.
import { change } from '../core/api.js';
import { h } from '../core/dom.js';
import { ask } from '../parts/dialog.js';
import { showWarnings } from './membership.js';

export const MODE_MEANINGS = {
  proxied: 'The dashboard says who owns each slot and replaces dead masters. Clients use the ' +
    'proxies; the nodes refuse them.',
  native: 'The nodes form a Redis Cluster and replace dead masters themselves. Cluster clients ' +
    'may use them directly, and the proxies go on serving.',
};

/** @param {Mode} mode @returns {Mode} */
export const otherMode = (mode) => (mode === 'native' ? 'proxied' : 'native');

/** @param {Mode} mode */
export function switchMode(mode) {
  ask({
    title: `Switch to ${mode} mode?`,
    verb: 'Switch',
    isRisky: true,
    body: () => [
      h('p', {}, MODE_MEANINGS[mode]),
      h('p', {}, 'No data is copied. Clients of the proxies wait for a moment and see no error. ',
        'No master is replaced while the switch lasts. ', mode === 'proxied' &&
          h('strong', {}, 'Clients that talk to the nodes directly will stop working.')),
    ],
    async act() {
      showWarnings(await change('POST', 'mode', { mode }));
      return `Switching to ${mode} mode.`;
    },
  });
}

/** @param {Mode} target */
export function cancelSwitch(target) {
  const mode = otherMode(target);
  ask({
    title: 'Cancel the switch?',
    verb: `Stay in ${mode} mode`,
    body: () => h('p', {}, 'What has been prepared is undone. If the switch has taken effect ',
      'meanwhile, the cluster is switched back.'),
    async act() {
      await change('POST', 'mode', { mode });
      return `Going back to ${mode} mode.`;
    },
  });
}
