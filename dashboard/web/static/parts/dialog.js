// Asks before a change, carries it out, and shows a refusal beside what the user typed.
import { asApiError } from '../core/api.js';
import { h, keepPainted, patch, redraw } from '../core/dom.js';
import { refreshAll } from '../core/feed.js';
import { sentence } from '../core/format.js';
import { toast } from './toast.js';
import { button } from './widgets.js';

/**
 * @typedef {Record<string, string>} Values The form's, by name.
 * @typedef {object} Question
 * @property {string} title
 * @property {(values: Values) => Content} body
 * @property {string} verb The label of the button that agrees.
 * @property {(values: Values) => Promise<string>} act Returns what to tell the user, or throws.
 * @property {boolean} [isRisky]
 * @property {() => boolean} [isReady]
 * @property {boolean} [isWide]
 */

/** @param {import('../core/api.js').ApiError} error */
export function refusal(error) {
  return h('div.notice.bad', { role: 'alert' }, h('div', {}, h('p', {}, sentence(error.message)),
    error.reasons.length > 1 &&
      h('ul', {}, error.reasons.map((reason) => h('li', {}, sentence(reason))))));
}

/** @param {Question} question */
export function ask(question) {
  const dialog = document.createElement('dialog');
  const shown = new AbortController();
  /** @type {import('../core/api.js').ApiError | null} */
  let error = null;
  let isBusy = false;
  const isBlocked = () => isBusy || question.isReady?.() === false;
  const values = () => /** @type {Values} */ (
    Object.fromEntries(new FormData(dialog.querySelector('form') ?? undefined)));

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (isBlocked()) return;
    [isBusy, error] = [true, null];
    redraw();
    try {
      toast(await question.act(values()));
      dialog.close();
    } catch (thrown) {
      error = asApiError(thrown);
      if (!dialog.open) toast(sentence(error.message), 'bad');
    }
    isBusy = false;
    redraw();
    refreshAll();
  }

  keepPainted(() => patch(dialog, h('form', { onsubmit, oninput: redraw, autocomplete: 'off' },
    h('h2', {}, question.title),
    h('div.body', {}, question.body(values())),
    error && refusal(error),
    h('div.actions', {},
      button(isBusy ? 'Hide' : 'Close', () => dialog.close(), { key: 'close' }),
      h('button', { class: question.isRisky ? 'danger' : 'primary', 'aria-disabled': isBlocked() },
        isBusy ? 'Working…' : question.verb)))), shown.signal);
  dialog.classList.toggle('wide', !!question.isWide);
  dialog.ariaLabel = question.title;
  dialog.onclose = () => {
    shown.abort();
    dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
  redraw();
}
