// Calls to this dashboard's API, and the token that they carry.
import { redraw } from './dom.js';

const TOKEN_ITEM = 'keyway-token';
const READ_LIMIT_MS = 8000;
const CHANGE_LIMIT_MS = 90000;

export class ApiError extends Error {
  /** @param {string} message @param {number} status 0 for no answer. @param {string[]} reasons */
  constructor(message, status = 0, reasons = []) {
    super(message);
    this.status = status;
    this.reasons = reasons;
  }
}

/** @param {unknown} thrown */
export function asApiError(thrown) {
  return thrown instanceof ApiError ? thrown
    : new ApiError(thrown instanceof Error ? thrown.message : String(thrown));
}

/** It is forgotten when the tab is closed. */
export function token() {
  return sessionStorage.getItem(TOKEN_ITEM) ?? '';
}

/** @param {string} value */
export function setToken(value) {
  sessionStorage.setItem(TOKEN_ITEM, value);
  redraw();
}

/** @param {string} path @param {RequestInit} options @returns {Promise<Response>} A success. */
export async function request(path, options) {
  // A header holds bytes, a character each.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token()));
  const response = await fetch(path ? `api/v1/${path}` : 'api/v1', {
    ...options, redirect: 'manual', headers: bytes ? { Authorization: `Bearer ${bytes}` } : {},
  }).catch(() => {
    throw new ApiError(options.method === 'GET'
      ? 'the dashboard does not answer; check that keyway-dashboard is running'
      : 'the dashboard did not answer, and may have made the change; look before you repeat it');
  });
  if (response.ok) return response;
  if (response.type === 'opaqueredirect') {
    throw new ApiError('only the leading dashboard can do this; open its page', 307);
  }
  const body = await response.json().catch(() => ({}));
  throw new ApiError(body.error ?? `the answer was HTTP ${response.status}; try again shortly`,
    response.status, body.reasons);
}

/** @param {string} path @returns {Promise<any>} */
export async function read(path) {
  const signal = AbortSignal.timeout(READ_LIMIT_MS);
  return (await request(path, { method: 'GET', signal })).json();
}

/** @param {string} method @param {string} path @param {object} [body] @returns {Promise<any>} */
export async function change(method, path, body) {
  const signal = AbortSignal.timeout(CHANGE_LIMIT_MS);
  return (await request(path, { method, signal, body: body && JSON.stringify(body) })).json();
}
