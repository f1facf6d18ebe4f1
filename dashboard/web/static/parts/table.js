// A table that remembers how the user sorted it, and shows only the first of many rows until asked.
import { h, redraw } from '../core/dom.js';
import { count } from '../core/format.js';
import { button } from './widgets.js';

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row, rows: Row[]) => Content} cell
 * @property {(row: Row) => number} [rank] Makes it sortable, highest first.
 * @property {string} [class] `number` aligns right; `minor` is left out on a narrow screen.
 */

/** @template Row */
export class Table {
  #isWhole = false;
  #isReversed = false;

  /**
   * @param {Column<Row>[]} columns
   * @param {object} options
   * @param {(row: Row) => unknown} options.key
   * @param {string} [options.empty] Said in place of no rows.
   * @param {number} [options.limit]
   * @param {string} [options.sortBy] A column's title.
   * @param {boolean} [options.wraps] On a narrow screen, a row's cells run on like words.
   */
  constructor(columns, options) {
    this.columns = columns;
    this.options = options;
    this.sorted = columns.find((column) => column.title === options.sortBy);
  }

  /** @param {Column<Row>} column */
  #header(column) {
    const sort = () => {
      this.#isReversed = this.sorted === column && !this.#isReversed;
      this.sorted = column;
      redraw();
    };
    const order = this.#isReversed ? 'ascending' : 'descending';
    return h('th',
      { scope: 'col', class: column.class, 'aria-sort': this.sorted === column ? order : null },
      column.rank ? button(column.title, sort) : column.title);
  }

  /** @param {Row[] | null | undefined} rows None while they are being fetched. */
  render(rows) {
    const { key, empty = 'None.', limit = 25 } = this.options;
    if (!rows?.length) return h('p.empty', {}, rows ? empty : 'Loading…');
    const rank = this.sorted?.rank;
    const sign = this.#isReversed ? -1 : 1;
    const sorted = rank ? rows.toSorted((a, b) => sign * (rank(b) - rank(a))) : rows;
    const toggle = () => {
      this.#isWhole = !this.#isWhole;
      redraw();
    };
    return [
      h('div.scroller', {}, h('table', { class: this.options.wraps && 'wraps' },
        h('thead', {}, h('tr', {}, this.columns.map((column) => this.#header(column)))),
        h('tbody', {}, sorted.slice(0, this.#isWhole ? Infinity : limit).map((row) =>
          h('tr', { key: key(row) }, this.columns.map((column) =>
            h('td', { class: column.class }, column.cell(row, rows)))))))),
      rows.length > limit && button(this.#isWhole ? 'Show fewer' : `Show all ${count(rows.length)}`,
        toggle, { class: 'more', key: 'more' }),
    ];
  }
}

/**
 * A sortable column of numbers.
 * @template Row
 * @param {string} title
 * @param {(row: Row) => number | null | undefined} value
 * @param {(value: number | null | undefined) => string} format
 * @returns {Column<Row>}
 */
export function numbers(title, value, format, extraClass = '') {
  return {
    title, class: `number ${extraClass}`,
    cell: (row) => format(value(row)), rank: (row) => value(row) ?? -1,
  };
}
