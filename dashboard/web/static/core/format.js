// Numbers, times and slots as people read them. An unknown value is a dash.

/** @typedef {number | null | undefined} Amount */

const UNKNOWN = '–';
const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });

/** @param {Amount} value @param {[size: number, unit: string][]} units Largest first. */
function scaled(value, units) {
  if (typeof value !== 'number') return UNKNOWN;
  const [size, unit] = units.find(([least]) => value >= least * 0.9995) ?? units[units.length - 1];
  return brief.format(Math.round(value / size * 100) / 100) + unit;
}

/** @param {Amount} value */
export const count = (value) => (typeof value === 'number' ? whole.format(value) : UNKNOWN);

/** @param {Amount} value */
export const compact = (value) => scaled(value, [[1e9, 'G'], [1e6, 'M'], [1e3, 'k'], [1, '']]);

/** @param {Amount} value */
export const rate = (value) => scaled(value, [[1e6, 'M/s'], [1e3, 'k/s'], [1, '/s']]);

/** @param {Amount} value */
export const bytes = (value) => scaled(value,
  [[2 ** 40, ' TiB'], [2 ** 30, ' GiB'], [2 ** 20, ' MiB'], [1024, ' KiB'], [1, ' B']]);

/** @param {Amount} value */
export const micros = (value) => scaled(value, [[1e6, ' s'], [1e3, ' ms'], [1, ' µs']]);

/** @param {Amount} value */
export const seconds = (value) => scaled(value,
  [[86400, ' days'], [3600, ' h'], [60, ' min'], [1, ' s']]);

/** @param {number} share From 0 to 1. */
export const percent = (share) => (share > 0 && share < 0.005 ? '<1%'
  : `${Math.round(share * 100)}%`);

/** @param {number} number @param {string} one @param {string} many */
export const plural = (number, one, many = `${one}s`) =>
  `${count(number)} ${number === 1 ? one : many}`;

/** @param {number} ms Unix time. */
export const clock = (ms) => new Date(ms).toLocaleTimeString('en-GB');

/** With the date, unless it is today's. @param {number} ms Unix time. */
export function moment(ms) {
  const date = new Date(ms);
  return date.toDateString() === new Date().toDateString() ? clock(ms)
    : `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })} ${clock(ms)}`;
}

/** @param {string[]} items @param {number} most */
export function some(items, most) {
  const rest = items.length - most;
  return items.slice(0, most).join(', ') + (rest > 0 ? ` and ${count(rest)} more` : '');
}

/** @param {SlotRange[]} list */
export const ranges = (list, most = 3) =>
  some(list.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`)), most);

/** One of the API's messages, which begin in lower case and have no stop. @param {string} text */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]*[ ,:;])/, (c) => c.toUpperCase())
  .replace(/[^.]$/, '$&.');
