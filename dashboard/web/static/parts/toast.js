// Tells how a change went. Good news goes away by itself; the rest waits to be dismissed.
import { h, landmark, patch } from '../core/dom.js';
import { button } from './widgets.js';

const GOOD_NEWS_MS = 6000;
const TOAST_LIMIT = 4;

/** @param {string} text */
export function toast(text, tone = 'good') {
  const shelf = landmark('#toasts');
  const element = document.createElement('div');
  element.className = `toast ${tone}`;
  patch(element,
    [h('p', {}, text), button('×', () => element.remove(), { 'aria-label': 'Dismiss' })]);
  if (shelf.childElementCount === TOAST_LIMIT) shelf.firstElementChild?.remove();
  shelf.append(element);
  if (tone === 'good') setTimeout(() => element.remove(), GOOD_NEWS_MS);
}
