// Keeps the answer to one GET fresh. It asks again only after an answer, and not while the tab is
// hidden, so a slow dashboard is never piled upon.
import { ApiError, asApiError, read } from './api.js';
import { redraw } from './dom.js';

/** @type {Set<Feed<any>>} */
const feeds = new Set();

/** @template T */
export class Feed {
  /** The last good answer. @type {T | null} */
  data = null;
  /** Why the last try failed. @type {ApiError | null} */
  error = null;
  #timer = 0;
  #turn = 0;

  /**
   * @param {string | ((data: T | null) => string)} path
   * @param {number} intervalMs
   * @param {AbortSignal} [signal] Ends it.
   * @param {(answer: T, data: T | null) => T} [merge] For answers that hold only what is new.
   */
  constructor(path, intervalMs, signal, merge = (answer) => answer) {
    this.path = path;
    this.intervalMs = intervalMs;
    this.merge = merge;
    feeds.add(this);
    signal?.addEventListener('abort', () => feeds.delete(this));
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    if (!feeds.has(this) || document.hidden) return;
    const turn = ++this.#turn;
    const path = typeof this.path === 'string' ? this.path : this.path(this.data);
    const answer = await read(path).catch(asApiError);
    if (turn !== this.#turn) return;
    this.error = answer instanceof ApiError ? answer : null;
    if (!this.error) this.data = this.merge(answer, this.data);
    redraw();
    // A wrong token stays wrong until the user gives another.
    if (this.error?.status !== 401) this.#timer = setTimeout(() => this.refresh(), this.intervalMs);
  }
}

export function refreshAll() {
  return Promise.all([...feeds].map((feed) => feed.refresh()));
}

/** @param {number} ms @returns {Promise<void>} */
export function pause(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

document.addEventListener('visibilitychange', refreshAll);
