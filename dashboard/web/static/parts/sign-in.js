// Asks for the admin-token, in place of the views, while the API refuses to answer.
import { setToken, token } from '../core/api.js';
import { statusFeed } from '../core/cluster.js';
import { h, redraw } from '../core/dom.js';
import { refreshAll } from '../core/feed.js';
import { code, field, hint } from './widgets.js';

let isChecking = false;

/** @param {SubmitEvent & {target: HTMLFormElement}} event */
async function onsubmit(event) {
  event.preventDefault();
  isChecking = true;
  setToken(String(new FormData(event.target).get('token')).trim());
  await refreshAll();
  isChecking = false;
  redraw();
}

export function isLocked() {
  return statusFeed.error?.status === 401;
}

export function signIn() {
  return h('form.card.sign-in', { onsubmit },
    h('h1', {}, 'Sign in'),
    field('Admin token', h('input',
      { name: 'token', type: 'password', required: true, autocomplete: 'current-password' })),
    token() && !isChecking && h('p.problem', { role: 'alert' },
      'That token is wrong, or has been changed. Give the present one.'),
    h('button.primary', {}, 'Sign in'),
    hint('It is the cluster’s ', code('admin-token'), ' setting, and is kept until this tab is ',
      'closed. A forgotten one can be read in the store’s ', code('topology.json'), '.'));
}
