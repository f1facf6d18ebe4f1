// Paints the 16384 slots on a canvas, a cell each, in rows from the top left.
import { SLOT_COUNT, moveProgress, slotCount, slotOwners } from '../core/cluster.js';
import { colour, groupColour, isDark } from '../core/theme.js';

/**
 * @typedef {object} Scene
 * @property {Status} status
 * @property {number[] | null} heat A value for each slot; without them, slots show their owners.
 * @property {number[]} marked Slots to ring.
 * @property {SlotRange | null} selection
 */

const SHADES = 32;
const LABEL_ROOM_PX = 16;

/** @param {number} level From 0 to 1. */
export function heatColour(level) {
  const lightness = isDark() ? 0.32 + 0.56 * level : 0.93 - 0.45 * level;
  const hue = isDark() ? 290 + 150 * level : 95 - 75 * level;
  return `oklch(${lightness} ${0.06 + 0.13 * level} ${hue})`;
}

/** @param {number} width In CSS pixels. */
export function columnsFor(width) {
  return width < 640 ? 128 : 256;
}

/** A canvas's context, with the geometry of the slots on it. */
class Grid {
  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.columns = columnsFor(canvas.clientWidth);
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    this.cell = canvas.width / this.columns;
    canvas.height = Math.round(this.cell * SLOT_COUNT / this.columns);
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
  }

  /** Of slots in one row. @param {number} first @param {number} last */
  box(first, last) {
    const row = Math.floor(first / this.columns);
    const [left, top] = [Math.round(first % this.columns * this.cell), Math.round(row * this.cell)];
    return /** @type {const} */ ([left, top,
      Math.round((last % this.columns + 1) * this.cell) - left,
      Math.round((row + 1) * this.cell) - top]);
  }

  /** @param {SlotRange} range @param {string | CanvasPattern} style */
  fill([first, last], style) {
    this.pen.fillStyle = style;
    for (let start = first; start <= last;) {
      const end = Math.min(last, start - start % this.columns + this.columns - 1);
      this.pen.fillRect(...this.box(start, end));
      start = end + 1;
    }
  }

  /** Draws a line wherever neighbours differ. @param {(slot: number) => unknown} kind */
  outline(kind, /** @type {string} */ style) {
    const width = Math.ceil(devicePixelRatio);
    this.pen.fillStyle = style;
    for (let slot = 1; slot < SLOT_COUNT; slot++) {
      const isLeftEdge = slot % this.columns > 0 && kind(slot) !== kind(slot - 1);
      const isTopEdge = slot >= this.columns && kind(slot) !== kind(slot - this.columns);
      if (!isLeftEdge && !isTopEdge) continue;
      const [x, y, wide, tall] = this.box(slot, slot);
      if (isLeftEdge) this.pen.fillRect(x, y, width, tall);
      if (isTopEdge) this.pen.fillRect(x, y, wide, width);
    }
  }

  /** @param {number} slot @param {string} style */
  ring(slot, style) {
    const [x, y, wide, tall] = this.box(slot, slot);
    this.pen.beginPath();
    this.pen.arc(x + wide / 2, y + tall / 2, 8 * devicePixelRatio, 0, 2 * Math.PI);
    this.pen.strokeStyle = style;
    this.pen.lineWidth = 2 * devicePixelRatio;
    this.pen.stroke();
  }

  /** Names a range that has room for it. @param {SlotRange} range @param {string} text */
  label([first, last], text, /** @type {string} */ style) {
    const [top, bottom] = [Math.ceil(first / this.columns), Math.floor((last + 1) / this.columns)];
    if ((bottom - top) * this.cell < LABEL_ROOM_PX * devicePixelRatio) return;
    this.pen.font = `600 ${12 * devicePixelRatio}px system-ui, sans-serif`;
    this.pen.textBaseline = 'middle';
    this.pen.fillStyle = style;
    this.pen.fillText(text, 10 * devicePixelRatio, (top + bottom) / 2 * this.cell);
  }

  /** @param {string} style */
  stripes(style) {
    const size = Math.round(8 * devicePixelRatio);
    const tile = new OffscreenCanvas(size, size);
    const pen = /** @type {OffscreenCanvasRenderingContext2D} */ (tile.getContext('2d'));
    // The groups' colours are equally light, so a stripe needs an edge for colour-blind eyes.
    for (const [index, fill] of [colour('surface'), style].entries()) {
      pen.fillStyle = fill;
      for (let row = 0; row < size; row++) {
        for (const shift of [0, size]) pen.fillRect(shift - row, row, size * (5 - index) / 8, 1);
      }
    }
    return this.pen.createPattern(tile, 'repeat') ?? style;
  }
}

/** The square root keeps warm slots visible beside a hot one. @param {Grid} grid */
function paintHeat(grid, /** @type {number[]} */ heat) {
  const highest = Math.max(...heat);
  /** @type {number[][]} */
  const shades = Array.from({ length: SHADES + 1 }, () => []);
  heat.forEach((value, slot) => {
    if (value > 0) shades[Math.round(Math.sqrt(value / highest) * SHADES)].push(slot);
  });
  shades.forEach((slots, shade) => {
    grid.pen.fillStyle = heatColour(shade / SHADES);
    for (const slot of slots) grid.pen.fillRect(...grid.box(slot, slot));
  });
}

/** Striped in the target's colour, which fills up as keys are copied. @param {Grid} grid */
function paintMove(grid, /** @type {Move} */ move) {
  const stripes = grid.stripes(groupColour(move.to));
  let done = Math.floor(slotCount(move.slots) * moveProgress(move));
  for (const [first, last] of move.slots) {
    grid.fill([first, last], stripes);
    grid.fill([first, Math.min(last, first + done - 1)], groupColour(move.to));
    done -= last - first + 1;
  }
}

/** @param {HTMLCanvasElement} canvas @param {Scene} scene */
export function paintSlots(canvas, { status, heat, marked, selection }) {
  const grid = new Grid(canvas);
  const owners = slotOwners(status);
  grid.fill([0, SLOT_COUNT - 1], colour('sunken'));
  if (heat) paintHeat(grid, heat);
  for (const group of heat ? [] : status.groups) {
    group.slots.forEach((range) => grid.fill(range, groupColour(group.id)));
  }
  status.moves.forEach((move) => paintMove(grid, move));
  grid.outline((slot) => owners[slot], heat ? `${colour('muted')}66` : colour('surface'));
  for (const group of status.groups) {
    group.slots.forEach((range) => grid.label(range, `Group ${group.id}`, colour('text')));
  }
  marked.forEach((slot) => grid.ring(slot, heatColour(1)));
  if (!selection) return;
  const [first, last] = selection;
  grid.fill(selection, `${colour('text')}44`);
  grid.outline((slot) => slot >= first && slot <= last, colour('text'));
  if (first === last) grid.ring(first, colour('text'));
}
