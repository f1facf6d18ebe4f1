// The small pieces from which views are made.
import { h, redraw } from '../core/dom.js';
import { sentence, some } from '../core/format.js';
import { groupColour } from '../core/theme.js';

/** @param {string} label @param {() => unknown} onclick @param {Record<string, any>} props */
export const button = (label, onclick, props = {}) =>
  h('button', { type: 'button', key: label, onclick, ...props }, label);

/** @param {Content} title @param {Content[]} actions */
export const heading = (title, ...actions) =>
  h('div.heading', {}, h('h1', {}, title), h('div.actions', {}, actions));

/** @param {string} title @param {Content} aside @param {Content[]} content */
export const card = (title, aside, ...content) =>
  h('section.card', { key: title, 'aria-label': title },
    h('div.heading', {}, h('h2', {}, title), h('div.actions', {}, aside)), content);

/** @param {string} word @param {string} tone good, warn, bad or plain. */
export const badge = (word, tone) => h('span.badge', { class: tone }, word);

/** @param {Content[]} content */
export const hint = (...content) => h('p.hint', {}, content);

/** @param {string} text */
export const code = (text) => h('code', {}, text);

/** @param {string} tone @param {Content} text @param {Content[]} actions */
export const notice = (tone, text, ...actions) =>
  h('div.notice', { class: tone }, h('p', {}, text), h('div.actions', {}, actions));

/** @param {number} share From 0 to 1. @param {string} [fill] */
export const bar = (share, fill) => h('span.bar', { 'aria-hidden': true },
  h('span', { style: { width: `${Math.min(1, share || 0) * 100}%`, background: fill } }));

/** @param {number} share @param {string} label @param {string} [fill] */
export const meter = (share, label, fill) =>
  h('span.meter', {}, bar(share, fill), h('span', {}, label));

/** @param {number} id */
export const groupLink = (id) => h('a.group', { href: `#group?id=${id}` },
  h('span.swatch', { style: { background: groupColour(id) } }), `Group ${id}`);

/** @param {number} slot */
export const slotLink = (slot) =>
  h('a', { href: `#slots?by=traffic&slot=${slot}`, 'aria-label': `Slot ${slot}` }, slot);

/** @param {[label: string, value: Content, note?: Content][]} items */
export const tiles = (items) => h('dl.tiles', {}, items.map(([label, value, note]) =>
  h('div', { key: label }, h('dt', {}, label), h('dd', {}, value), h('dd.hint', {}, note))));

/**
 * One choice of a few, as radio buttons.
 * @param {string} label
 * @param {Record<string, string>} choices Labels, by value.
 * @param {string} chosen
 * @param {(value: string) => void} choose
 */
export const segments = (label, choices, chosen, choose) =>
  h('div.segments', { role: 'radiogroup', 'aria-label': label },
    Object.entries(choices).map(([value, text]) => h('label', {}, h('input', {
      type: 'radio', name: label, value, checked: value === chosen,
      onchange: () => { choose(value); redraw(); },
    }), text)));

/** @param {string} label @param {(text: string) => void} use Gets it in lower case. */
export const search = (label, use) => h('input', {
  type: 'search', placeholder: label, 'aria-label': label,
  oninput: (/** @type {{target: HTMLInputElement}} */ { target }) => {
    use(target.value.trim().toLowerCase());
    redraw();
  },
});

/** @param {string} label @param {Tag} control @param {Content} [help] */
export const field = (label, control, help) =>
  h('label.field', { key: label }, h('span', {}, label), control, help && h('small', {}, help));

/** @param {string} name @param {[value: string, label: string][]} options @param {string} chosen */
export const select = (name, options, chosen) => h('select', { name },
  options.map(([value, label]) =>
    h('option', { key: value, value, selected: value === chosen }, label)));

/**
 * Says why a feed's data is old or incomplete, if it is.
 * @param {{error: {message: string, status: number} | null, data: object | null}} feed
 */
export function feedProblem({ error, data }) {
  // The frame tells of a dashboard that does not answer at all.
  if (error?.status) return notice('warn', sentence(error.message));
  const missing = /** @type {Partial<Gathered> | null} */ (data)?.missing ?? [];
  return missing.length > 0 && notice('warn',
    `Left out of these figures: ${some(missing.map((m) => `${m.addr} (${m.problem})`), 3)}.`);
}
