// Moving slots, cancelling moves, and telling how they ended.
import { change, read } from '../core/api.js';
import { h } from '../core/dom.js';
import { pause } from '../core/feed.js';
import { plural, ranges, sentence } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { toast } from '../parts/toast.js';
import { field, select } from '../parts/widgets.js';

const LOOK_MS = 500;

export const MOVE_PROMISE = 'Clients go on working. Keys are copied in the background, and ' +
  'commands for these slots wait only for the moment of the handover.';

/**
 * Waits for the moves, through any spell without an answer.
 * @param {{id: number}[]} moves
 * @returns {Promise<string | null>} Why one of them did not take effect.
 */
export async function movesEnded(moves) {
  const ids = new Set(moves.map((move) => move.id));
  for (;;) {
    /** @type {{moves: Move[], ended: EndedMove[]} | null} */
    const answer = await read('moves').catch(() => null);
    if (answer && !answer.moves.some((move) => ids.has(move.id))) {
      const spoilt = answer.ended.find((move) => ids.has(move.id) && move.outcome !== 'done');
      if (spoilt?.outcome === 'failed') return `move ${spoilt.id} failed: ${spoilt.problem}`;
      return spoilt ? `move ${spoilt.id} was cancelled, and its slots stay where they were` : null;
    }
    await pause(LOOK_MS);
  }
}

/** @param {{id: number}[]} moves @param {string} success */
export async function announceEnd(moves, success) {
  const problem = await movesEnded(moves);
  toast(problem ? sentence(problem) : success, problem ? 'warn' : 'good');
}

/** @param {Status} status @param {{slots?: SlotRange | null, to?: number}} [given] */
export function moveSlots(status, { slots, to } = {}) {
  const owner = slots && status.groups.find((group) =>
    group.slots.some(([first, last]) => first <= slots[0] && slots[0] <= last));
  const target = to ?? status.groups.find((group) => group !== owner)?.id;
  ask({
    title: 'Move slots',
    verb: 'Move',
    body: () => [
      field('Slots', h('input', { name: 'slots', required: true, value: slots && ranges([slots]) }),
        'Numbers and ranges from 0 to 16383, such as 0-999,5000.'),
      field('To', select('to', status.groups.map((group) =>
        [String(group.id), `Group ${group.id} (${group.servers[0].redis})`]), String(target))),
      h('p', {}, MOVE_PROMISE, ' Slots that the group has already stay as they are.'),
    ],
    async act(values) {
      const { moves } = await change('POST', 'moves',
        { slots: values.slots.replaceAll(/\s*([,-])\s*/g, '$1').trim(), to: Number(values.to) });
      if (!moves.length) return `Group ${values.to} has those slots already.`;
      announceEnd(moves, `The slots are now in group ${values.to}.`);
      return `Started ${plural(moves.length, 'move')}.`;
    },
  });
}

/** @param {Move} [move] Without one, all. */
export function cancelMoves(move) {
  ask({
    title: move ? `Cancel move ${move.id}?` : 'Cancel all moves?',
    verb: move ? 'Cancel the move' : 'Cancel the moves',
    isRisky: true,
    body: () => h('p', {}, move
      ? `Slots ${ranges(move.slots)} stay in group ${move.from}, and what has been copied to ` +
        `group ${move.to} is deleted. No data is lost.`
      : 'Slots that have not been handed over stay where they are, and their copies are ' +
        'deleted. No data is lost.'),
    async act() {
      const { moves } = await change('DELETE', move ? `moves/${move.id}` : 'moves');
      return `Undoing ${plural(moves.length, 'move')}.`;
    },
  });
}
