// Follows the API's stream of events. EventSource would do, but cannot send a token.
import { request } from './api.js';
import { redraw } from './dom.js';
import { pause } from './feed.js';

const EVENT_LIMIT = 1024;
const RETRY_MS = 2000;

/** @param {ClusterEvent[]} events @param {AbortSignal} signal */
async function readStream(events, signal) {
  const { body } = await request(`events?after=${events.at(-1)?.id ?? 0}`,
    { method: 'GET', signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  for (let piece; (piece = (await reader?.read())?.value) !== undefined;) {
    const lines = (unfinished + piece).split('\n');
    unfinished = lines.pop() ?? '';
    for (const line of lines) {
      if (line.startsWith('data: ')) events.push(JSON.parse(line.slice('data: '.length)));
    }
    events.splice(0, events.length - EVENT_LIMIT);
    redraw();
  }
}

/** The latest, oldest first, in a list that goes on growing. @param {AbortSignal} signal */
export function followEvents(signal) {
  /** @type {ClusterEvent[]} */
  const events = [];
  (async () => {
    while (!signal.aborted) {
      // The feeds beside it report a dashboard that is away or does not lead.
      await readStream(events, signal).catch(() => null);
      await pause(RETRY_MS);
    }
  })();
  return events;
}
