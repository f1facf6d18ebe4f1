// Shows the view that the address names, inside the frame.
import { statusFeed } from './core/cluster.js';
import { h, keepPainted, landmark, patch, redraw } from './core/dom.js';
import { clusterNotices, header, health } from './parts/frame.js';
import { isLocked, signIn } from './parts/sign-in.js';
import { openCommands } from './views/commands.js';
import { openGroup } from './views/group.js';
import { openGroups } from './views/groups.js';
import { openHistory } from './views/history.js';
import { openKeys } from './views/keys.js';
import { openOverview } from './views/overview.js';
import { openProcesses } from './views/processes.js';
import { openSettings } from './views/settings.js';
import { openSlots } from './views/slots.js';

/** @type {{name: string, title: string, open: ViewOpener, under?: string}[]} */
const PAGES = [
  { name: 'overview', title: 'Overview', open: openOverview },
  { name: 'slots', title: 'Slots', open: openSlots },
  { name: 'groups', title: 'Groups', open: openGroups },
  { name: 'group', title: 'Group', open: openGroup, under: 'groups' },
  { name: 'keys', title: 'Keys', open: openKeys },
  { name: 'commands', title: 'Commands', open: openCommands },
  { name: 'processes', title: 'Processes', open: openProcesses },
  { name: 'history', title: 'History', open: openHistory },
  { name: 'settings', title: 'Settings', open: openSettings },
];

const main = landmark('main');
/** @type {{hash: string, view: View, closer: AbortController} | null} */
let shown = null;

/** @param {ViewOpener} open @param {string} query */
function paintView(open, query) {
  if (shown?.hash !== location.hash) {
    shown?.closer.abort();
    const closer = new AbortController();
    shown = { hash: location.hash, view: open(new URLSearchParams(query), closer.signal), closer };
  }
  const { data: status, error } = statusFeed;
  patch(main, [clusterNotices(),
    status && h('div.view', { key: shown.hash, class: error && 'stale' }, shown.view(status))]);
}

function paintSignIn() {
  patch(main, signIn());
  if (shown) main.querySelector('input')?.focus();
  shown?.closer.abort();
  shown = null;
}

keepPainted(() => {
  const [name, query] = location.hash.slice(1).split('?');
  const page = PAGES.find((each) => each.name === name) ?? PAGES[0];
  const [word, tone] = health();
  document.title = `${tone === 'good' ? '' : `${word} · `}${page.title} · Keyway`;
  patch(landmark('header'), header(
    PAGES.filter((each) => !each.under).map((each) => [each.name, each.title]),
    page.under ?? page.name));
  if (isLocked()) paintSignIn();
  else paintView(page.open, query);
});

addEventListener('hashchange', () => {
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  redraw();
});
