// The moves that are open, with their progress.
import { cancelMoves } from '../actions/moves.js';
import { moveProgress } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { bytes, plural, ranges, seconds, sentence } from '../core/format.js';
import { groupColour } from '../core/theme.js';
import { Table } from './table.js';
import { button, card, groupLink, meter } from './widgets.js';

/** @param {Move} move */
const canCancel = (move) => move.step !== 'cleaning' && move.step !== 'undoing';

/** @param {{from: number, to: number}} move */
export const route = (move) => h('span.route', {}, groupLink(move.from), ' → ', groupLink(move.to));

/** @param {Move} move */
function copied(move) {
  if (move.keys === null) return '–';
  return `${plural(move.keys, 'key')}, ${bytes(move.bytes)}` +
    (move.left_ms ? `, ${seconds(Math.ceil(move.left_ms / 1000))} left` : '');
}

/** @returns {(moves: Move[]) => Content} */
export function openMovesCard() {
  /** @type {Table<Move>} */
  const table = new Table([
    { title: 'Move', cell: (move) => move.id, class: 'minor' },
    { title: 'From and to', cell: (move) => route(move) },
    { title: 'Slots', cell: (move) => ranges(move.slots, 2), class: 'minor' },
    {
      title: 'Step',
      cell: (move) => [meter(moveProgress(move), move.step, groupColour(move.to)),
        move.problem && h('p.problem', {}, sentence(move.problem))],
    },
    { title: 'Copied', cell: copied, class: 'minor' },
    {
      title: '', class: 'number',
      cell: (move) => canCancel(move) && button('Cancel…', () => cancelMoves(move),
        { class: 'small', 'aria-label': `Cancel move ${move.id}` }),
    },
  ], { key: (move) => move.id, limit: 6, wraps: true });
  return (moves) => moves.length > 0 && card('Moves under way',
    moves.filter(canCancel).length > 1 && button('Cancel all…', () => cancelMoves()),
    table.render(moves));
}
