// The map of slots by owner, memory or traffic, what is in the selected ones, and their moves.
import { moveSlots } from '../actions/moves.js';
import { rebalance } from '../actions/rebalance.js';
import { slotCount, slotOwners, sum } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { bytes, clock, count, percent, plural, ranges, rate, sentence } from '../core/format.js';
import { hotKeysTable } from '../parts/key-tables.js';
import { openMovesCard } from '../parts/moves.js';
import { SlotMap } from '../parts/slot-map.js';
import { heatColour } from '../parts/slot-picture.js';
import { Table } from '../parts/table.js';
import {
  button, card, feedProblem, groupLink, heading, hint, meter, notice, segments,
} from '../parts/widgets.js';

/** @typedef {{slot: number, value: number, group: number, text: string}} Peak */
/** @typedef {(value: number) => string} Format */

const LISTED = 8;
/** A slot is ringed if it alone has this much of the whole. */
const RINGED_SHARE = 0.02;
/** @type {Record<string, {label: string, basis: string, path?: string, format: Format}>} */
const COLOURINGS = {
  owner: { label: 'Owner', basis: 'slots', format: count },
  memory: { label: 'Memory', basis: 'memory', path: 'slots/memory', format: bytes },
  traffic: { label: 'Traffic', basis: 'ops', path: 'slots/traffic', format: rate },
};

/** @param {number[]} heat @param {Int32Array} owners @param {Format} format @returns {Peak[]} */
function findPeaks(heat, owners, format) {
  const floor = Float64Array.from(heat).sort().at(-LISTED) ?? 0;
  return [...heat.keys()].filter((slot) => heat[slot] > 0 && heat[slot] >= floor)
    .sort((a, b) => heat[b] - heat[a]).slice(0, LISTED)
    .map((slot) => ({ slot, value: heat[slot], group: owners[slot], text: format(heat[slot]) }));
}

/** @param {SlotRange} range @param {Int32Array} owners @param {number[] | null} heat */
function describe([first, last], owners, heat, /** @type {Format} */ format) {
  const groups = [...new Set(owners.subarray(first, last + 1))];
  const value = heat && sum(heat.slice(first, last + 1));
  return [
    h('strong', {}, `${first === last ? 'Slot' : 'Slots'} ${ranges([[first, last]])}`),
    groups.length > 1 ? h('span', {}, plural(groups.length, 'group'))
      : groups[0] ? groupLink(groups[0]) : h('span', {}, 'no owner'),
    value !== null && h('span', {}, format(value),
      value > 0 && `, ${percent(value / sum(heat ?? []))} of all`),
  ];
}

/** @param {Peak[]} peaks */
function scale(peaks) {
  const stops = [0, 0.25, 0.5, 0.75, 1].map(heatColour).join();
  return peaks.length > 0 && h('span.scale', {}, 'little',
    h('span', { style: { background: `linear-gradient(90deg, ${stops})` } }), peaks[0].text);
}

/** @param {Partial<SlotMemory> | null | undefined} memory */
function measurementNote(memory) {
  if (memory?.problem) return notice('warn', sentence(memory.problem));
  return (memory?.measuring || !!memory?.time_ms) && hint(
    !!memory.time_ms && `${memory.estimated ? 'Estimated' : 'Measured'} at ` +
      `${clock(memory.time_ms)}. `, memory.measuring && 'Measuring…');
}

/** @param {SlotMap} map */
function openTables(map) {
  /** @type {Table<Peak>} */
  const peaks = new Table([
    {
      title: 'Slot',
      cell: ({ slot }) => button(String(slot), () => map.select(slot),
        { class: 'link', 'aria-label': `Select slot ${slot}` }),
    },
    { title: 'Group', cell: (peak) => (peak.group ? groupLink(peak.group) : 'no owner') },
    { title: 'Load', cell: (peak, all) => meter(peak.value / all[0].value, peak.text) },
  ], { key: (peak) => peak.slot, empty: 'No slot has any.' });
  /** @type {Table<Group>} */
  const owners = new Table([
    { title: 'Group', cell: (group) => groupLink(group.id) },
    { title: 'Ranges', cell: (group) => ranges(group.slots, 2) || 'none' },
    { title: 'Slots', cell: (group) => count(slotCount(group.slots)), class: 'number' },
  ], { key: (group) => group.id, limit: LISTED });
  return { peaks, owners, keys: hotKeysTable(LISTED, true), moves: openMovesCard() };
}

/** @type {ViewOpener} */
export function openSlots(query, signal) {
  /** @type {Status} */
  let latest;
  const map = new SlotMap((slots) => moveSlots(latest, { slots }), signal);
  const tables = openTables(map);
  /** @type {Feed<HotKeys>} */
  const hot = new Feed('keys/hot', 2000, signal);
  /** @type {Feed<Partial<SlotMemory> & {ops?: number[]}> | null} */
  let feed = null;
  let feedCloser = new AbortController();
  let by = 'owner';

  /** Measuring costs the servers something, so only what is shown is asked for. */
  function colourBy(/** @type {string} */ choice) {
    by = Object.hasOwn(COLOURINGS, choice) ? choice : 'owner';
    feedCloser.abort();
    feedCloser = new AbortController();
    const { path } = COLOURINGS[by];
    feed = path ? new Feed(path, 2000, AbortSignal.any([signal, feedCloser.signal])) : null;
  }
  colourBy(query.get('by') ?? '');
  if (/^\d+$/.test(query.get('slot') ?? '')) map.select(Number(query.get('slot')));

  return (status) => {
    latest = status;
    const { format, basis } = COLOURINGS[by];
    const { selection, pointed } = map;
    const owners = slotOwners(status);
    const heat = feed?.data?.ops ?? feed?.data?.bytes ?? null;
    const peaks = heat ? findPeaks(heat, owners, format) : [];
    const least = RINGED_SHARE * sum(heat ?? []);
    const marked = peaks.filter((peak) => peak.value >= least).map((peak) => peak.slot);
    /** @type {SlotRange | null} */
    const described = pointed === null ? selection : [pointed, pointed];
    const labels = Object.entries(COLOURINGS).map(([name, { label }]) => [name, label]);
    return [
      heading('Slots', button('Move slots…', () => moveSlots(status, { slots: selection })),
        button('Rebalance…', () => rebalance(basis), { class: 'primary' })),
      card('Map', [scale(peaks), segments('Colour by', Object.fromEntries(labels), by, colourBy)],
        map.render({ status, heat, marked }),
        h('p.readout', { role: 'status' }, described ? describe(described, owners, heat, format)
          : h('span.hint', {}, 'Click, drag or use the arrow keys to select slots.')),
        feed && feedProblem(feed), measurementNote(feed?.data)),
      tables.moves(status.moves),
      h('div.pair', {},
        feed ? card(by === 'memory' ? 'Largest slots' : 'Busiest slots', null,
          tables.peaks.render(heat && peaks))
          : card('Owners', null, tables.owners.render(status.groups)),
        card(selection ? 'Hot keys in the selection' : 'Hottest keys', null,
          tables.keys.render(hot.data?.keys.filter(({ slot }) =>
            !selection || (slot >= selection[0] && slot <= selection[1]))))),
    ];
  };
}
