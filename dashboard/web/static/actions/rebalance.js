// Rebalancing, after a look at each group's load before and after.
import { ApiError, asApiError, change } from '../core/api.js';
import { slotCount, sum } from '../core/cluster.js';
import { h, redraw } from '../core/dom.js';
import { bytes, count, plural, ranges, rate } from '../core/format.js';
import { groupColour } from '../core/theme.js';
import { ask, refusal } from '../parts/dialog.js';
import { Table } from '../parts/table.js';
import { button, hint, meter, segments } from '../parts/widgets.js';
import { MOVE_PROMISE, announceEnd } from './moves.js';

/** @type {Record<string, (value: number) => string>} */
const FORMATS = { slots: count, memory: bytes, ops: rate };

function previewTables() {
  /** @typedef {Plan['groups'][number] & {format: (value: number) => string, most: number}} Row */
  /** @type {Table<Row>} */
  const groups = new Table([
    { title: 'Group', cell: (row) => row.id },
    {
      title: 'Before',
      cell: (row) => meter(row.before / row.most, row.format(row.before), 'var(--faint)'),
    },
    {
      title: 'After',
      cell: (row) => meter(row.after / row.most, row.format(row.after), groupColour(row.id)),
    },
  ], { key: (row) => row.id, limit: 8 });
  /** @type {Table<PlannedMove>} */
  const moves = new Table([
    { title: 'From group', cell: (move) => move.from },
    { title: 'To group', cell: (move) => move.to },
    { title: 'Slots', cell: (move) => ranges(move.slots) },
  ], { key: (move) => `${move.from} ${move.to}` });
  return { groups, moves };
}

/** @param {Plan} plan @param {ReturnType<typeof previewTables>} tables */
function preview(plan, tables) {
  const most = Math.max(...plan.groups.flatMap((group) => [group.before, group.after]));
  const rows = plan.groups.map((group) => ({ ...group, most, format: FORMATS[plan.by] }));
  if (rows.length > 8) {
    rows.sort((a, b) => Math.abs(b.after - b.before) - Math.abs(a.after - a.before));
  }
  const slots = sum(plan.moves.map((move) => slotCount(move.slots)));
  return [
    tables.groups.render(rows),
    plan.moves.length ? [
      h('details', {},
        h('summary', {}, `${plural(slots, 'slot')} in ${plural(plan.moves.length, 'move')}`),
        tables.moves.render(plan.moves)),
      h('p', {}, MOVE_PROMISE),
    ] : h('p', {}, 'Nothing to move: the groups are as even as whole slots allow.'),
    hint(plan.estimated && 'The figures come from a sample. ',
      plan.by !== 'slots' && 'The load is measured again at the start, so the moves may differ ' +
        'a little. A slot is never split: a group keeps one that is over its share, and sheds ' +
        'the others. ',
      plan.partial && 'Not all moves can be open at once; rebalance again afterwards.'),
  ];
}

export function rebalance(firstBasis = 'slots') {
  const tables = previewTables();
  let by = firstBasis;
  let turn = 0;
  /** @type {Plan | ApiError | null} */
  let plan = null;

  /** @param {string} basis */
  async function measure(basis) {
    const ownTurn = ++turn;
    [by, plan] = [basis, null];
    redraw();
    const answer = await change('POST', 'rebalance', { by, dry_run: true }).catch(asApiError);
    if (ownTurn === turn) plan = answer;
    redraw();
  }

  measure(by);
  ask({
    title: 'Rebalance',
    verb: 'Start the moves',
    isWide: true,
    isReady: () => !(plan instanceof ApiError) && !!plan?.moves.length,
    body: () => [
      segments('Even out', { slots: 'Slots', memory: 'Memory', ops: 'Traffic' }, by, measure),
      plan instanceof ApiError ? [refusal(plan), button('Try again', () => measure(by))]
        : plan ? preview(plan, tables) : h('p.empty', { role: 'status' }, 'Measuring…'),
    ],
    async act() {
      const { moves } = await change('POST', 'rebalance', { by });
      if (!moves.length) return 'There was nothing left to move.';
      announceEnd(moves, 'The rebalance has ended.');
      return `Started ${plural(moves.length, 'move')}.`;
    },
  });
}
