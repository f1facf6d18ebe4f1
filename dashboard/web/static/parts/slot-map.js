// The map of slots as a control: pointing at a slot, and selecting a range by mouse or keyboard.
import { SLOT_COUNT } from '../core/cluster.js';
import { redraw } from '../core/dom.js';
import { isDark } from '../core/theme.js';
import { columnsFor, paintSlots } from './slot-picture.js';

/** How far from a ringed slot, in pixels, the pointer still means it. */
const SNAP_PX = 9;

/** @param {number} value @param {number} count */
const within = (value, count) => Math.max(0, Math.min(count - 1, Math.floor(value)));

export class SlotMap {
  canvas = document.createElement('canvas');
  /** The slot under the pointer. @type {number | null} */
  pointed = null;
  /** Where the selection began and where it ends. @type {[number, number] | null} */
  #ends = null;
  /** @type {number[]} */
  #marked = [];
  /** @type {unknown[]} */
  #painted = [];

  /** @param {(selection: SlotRange) => void} onEnter @param {AbortSignal} signal */
  constructor(onEnter, signal) {
    const { canvas } = this;
    Object.assign(canvas, {
      className: 'slots', tabIndex: 0, role: 'application',
      ariaLabel: 'Map of slots. Arrow keys select, Shift extends, Enter moves the selection.',
    });
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.select(this.#slotAt(event), event.shiftKey);
    };
    canvas.onpointermove = (event) => {
      const isDragging = canvas.hasPointerCapture(event.pointerId);
      if (isDragging) this.select(this.#slotAt(event), true);
      this.#point(isDragging ? null : this.#slotAt(event));
    };
    canvas.onpointerleave = () => this.#point(null);
    canvas.onkeydown = (event) => this.#onKey(event, onEnter);
    const observer = new ResizeObserver(redraw);
    observer.observe(canvas);
    signal.addEventListener('abort', () => observer.disconnect());
  }

  /** @returns {SlotRange | null} */
  get selection() {
    return this.#ends && [Math.min(...this.#ends), Math.max(...this.#ends)];
  }

  /** @param {number} slot */
  select(slot, isExtending = false) {
    const end = within(slot, SLOT_COUNT);
    this.#ends = [isExtending && this.#ends ? this.#ends[0] : end, end];
    this.#point(null);
  }

  /** @param {Omit<import('./slot-picture.js').Scene, 'selection'>} scene */
  render(scene) {
    const width = this.canvas.clientWidth;
    const state = [scene.status, scene.heat, this.#ends, width, isDark()];
    this.#marked = scene.marked;
    if (width && state.some((part, index) => part !== this.#painted[index])) {
      this.#painted = state;
      paintSlots(this.canvas, { ...scene, selection: this.selection });
    }
    return this.canvas;
  }

  /** @param {number | null} slot */
  #point(slot) {
    this.pointed = slot;
    redraw();
  }

  /** @param {PointerEvent} event */
  #slotAt({ offsetX, offsetY }) {
    const columns = columnsFor(this.canvas.clientWidth);
    const rows = SLOT_COUNT / columns;
    const [wide, tall] = [this.canvas.clientWidth / columns, this.canvas.clientHeight / rows];
    const near = this.#marked.find((slot) => Math.hypot((slot % columns + 0.5) * wide - offsetX,
      (Math.floor(slot / columns) + 0.5) * tall - offsetY) <= SNAP_PX);
    return near ?? within(offsetY / tall, rows) * columns + within(offsetX / wide, columns);
  }

  /** @param {KeyboardEvent} event @param {(selection: SlotRange) => void} onEnter */
  #onKey(event, onEnter) {
    const row = columnsFor(this.canvas.clientWidth);
    const step = {
      ArrowLeft: -1, ArrowRight: 1, ArrowUp: -row, ArrowDown: row,
      PageUp: -8 * row, PageDown: 8 * row, Home: -SLOT_COUNT, End: SLOT_COUNT,
    }[event.key];
    if (event.altKey || event.metaKey) return;
    if (step) this.select((this.#ends?.[1] ?? -1) + step, event.shiftKey);
    else if (event.key === 'Enter' && this.selection) onEnter(this.selection);
    else if (event.key === 'Escape') this.#ends = null;
    else return;
    event.preventDefault();
    redraw();
  }
}
