// Light or dark: the system's choice until the user makes one. Also the colours for a canvas.
import { redraw } from './dom.js';

const THEME_ITEM = 'keyway-theme';
const systemIsDark = matchMedia('(prefers-color-scheme: dark)');

export function isDark() {
  return document.documentElement.dataset.theme === 'dark';
}

function apply() {
  document.documentElement.dataset.theme =
    localStorage.getItem(THEME_ITEM) ?? (systemIsDark.matches ? 'dark' : 'light');
  redraw();
}

/** Coming back to the system's choice follows the system again. */
export function toggleTheme() {
  if (isDark() !== systemIsDark.matches) localStorage.removeItem(THEME_ITEM);
  else localStorage.setItem(THEME_ITEM, isDark() ? 'light' : 'dark');
  apply();
}

/** @param {string} name A variable of style/theme.css. */
export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** The golden angle keeps neighbours apart however many groups there are. @param {number} id */
export function groupColour(id) {
  return `oklch(${isDark() ? '0.54 0.1' : '0.78 0.1'} ${(id * 137.508 + 150) % 360})`;
}

systemIsDark.addEventListener('change', apply);
apply();
