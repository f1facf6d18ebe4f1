// What surrounds every view: the header with its navigation, and news of the whole cluster.
import { cancelSwitch } from '../actions/mode.js';
import { setToken, token } from '../core/api.js';
import { statusFeed } from '../core/cluster.js';
import { h, landmark } from '../core/dom.js';
import { Feed, refreshAll } from '../core/feed.js';
import { plural, sentence } from '../core/format.js';
import { isDark, toggleTheme } from '../core/theme.js';
import { badge, button, notice } from './widgets.js';

/** @type {Feed<{leading: boolean}>} */
const dashboardFeed = new Feed('', 2000);

/** @returns {[word: string, tone: string]} */
export function health() {
  const { data: status, error } = statusFeed;
  if (error?.status === 401) return ['Locked', 'plain'];
  if (error) return ['No answer', 'bad'];
  if (!status) return ['Connecting', 'plain'];
  if (status.bus_error ||
      status.groups.some((group) => group.slots.length && group.servers[0].state === 'down')) {
    return ['Slots are down', 'bad'];
  }
  if (!status.healthy) return ['Degraded', 'warn'];
  return status.store_error || !status.proxies.length ? ['Needs attention', 'warn']
    : ['Healthy', 'good'];
}

function signOut() {
  setToken('');
  refreshAll();
}

/** @param {[name: string, title: string][]} pages @param {string} current */
export function header(pages, current) {
  const moves = statusFeed.data?.moves.length;
  return [
    button('Skip to the content', () => landmark('main').focus(), { class: 'skip' }),
    h('a.brand', { href: '#overview' }, h('img', { src: 'icon.svg', alt: '' }), 'Keyway'),
    h('nav', { 'aria-label': 'Pages' }, pages.map(([name, title]) =>
      h('a', { href: `#${name}`, 'aria-current': name === current ? 'page' : null }, title))),
    h('div.actions', {},
      !!moves && h('a.moving', { href: '#slots' }, badge(plural(moves, 'move'), 'plain')),
      h('span.health', { role: 'status' }, badge(...health())),
      button(isDark() ? 'Light' : 'Dark', toggleTheme,
        { class: 'quiet', key: 'theme', title: 'Change the theme' }),
      token() && statusFeed.error?.status !== 401 &&
        button('Sign out', signOut, { class: 'quiet' })),
  ];
}

/** @param {Status} status */
function leaderNotice(status) {
  const leader = status.dashboards.find((dashboard) => dashboard.leader);
  if (!leader) return notice('warn', 'No dashboard leads, so nothing can be changed for now.');
  return dashboardFeed.data?.leading === false && notice('plain',
    'This dashboard stands by. Changes and the history are on the one that leads.',
    /^https?:\/\//.test(leader.url) &&
      h('a', { href: `${leader.url}/${location.hash}` }, `Open ${leader.url}`));
}

/** @param {NonNullable<Status['switch']>} change */
function switchNotice({ to, step, detail }) {
  return notice('plain', `Switching to ${to} mode: ${step}. ${detail ? sentence(detail) : ''}`,
    (step === 'preparing' || step === 'holding') &&
      button('Cancel the switch…', () => cancelSwitch(to)));
}

export function clusterNotices() {
  const { data: status, error } = statusFeed;
  return h('div.notices', { role: 'status' },
    error && notice('bad',
      [sentence(error.message), status && ' What is shown is the last that was known.']),
    status && !error && [
      leaderNotice(status),
      status.store_error && notice('bad', `The store cannot be used: ${status.store_error}.`),
      status.bus_error && notice('bad', sentence(status.bus_error)),
      status.switch && switchNotice(status.switch),
    ]);
}
