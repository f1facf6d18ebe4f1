// The live charts of the cluster or of one group, drawn by Chart.js.
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { bytes, clock, micros, rate } from '../core/format.js';
import { colour, isDark } from '../core/theme.js';
import { card, feedProblem } from './widgets.js';

const POINT_LIMIT = 600;
const LEAST_SPAN_MS = 60000;

/**
 * @typedef {object} Kind
 * @property {string} title
 * @property {(value: number | null | undefined) => string} format
 * @property {[series: Series, label: string, colour: string][]} lines
 * @property {number} [unit] Ticks are round numbers of its powers.
 */

/** @type {Kind[]} */
const KINDS = [
  { title: 'Operations', format: rate, lines: [['ops', '', 'accent']] },
  {
    title: 'Latency', format: micros,
    lines: [['p50_us', 'p50', 'teal'], ['p95_us', 'p95', 'accent'], ['p99_us', 'p99', 'violet']],
  },
  { title: 'Memory', format: bytes, lines: [['memory', '', 'teal']], unit: 1024 },
  { title: 'Errors', format: rate, lines: [['errors', '', 'bad']] },
];

/** @param {Timeline} news @param {Timeline | null} known */
function append(news, known) {
  for (const name of /** @type {Series[]} */ (Object.keys(news))) {
    if (known && Array.isArray(news[name])) {
      news[name] = [...known[name], ...news[name]].slice(-POINT_LIMIT);
    }
  }
  return news;
}

/** A round step that gives about four ticks. @param {number} highest @param {number} unit */
function tickStep(highest, unit) {
  const size = unit ** Math.floor(Math.log(highest) / Math.log(unit));
  return size * ([0.25, 0.5, 1, 2, 5, 10, 25, 50, 100].find((step) => step * size * 4 >= highest) ??
    250);
}

/** @param {number} start @param {number} end */
function roundTimes(start, end) {
  const step = [20000, 60000].find((each) => each * 4 > end - start) ?? 120000;
  const ticks = [];
  for (let value = Math.ceil(start / step) * step; value <= end; value += step) {
    ticks.push({ value });
  }
  return ticks;
}

/** @param {Kind} kind @param {Timeline} timeline @returns {import('chart.js').ChartOptions} */
function options(kind, timeline) {
  const now = timeline.time_ms.at(-1) ?? Date.now();
  const start = Math.min(timeline.time_ms[0] ?? now, now - LEAST_SPAN_MS);
  const highest = Math.max(1, ...kind.lines.flatMap(([series]) => timeline[series].map(Number)));
  const ticks = { color: colour('muted'), font: { size: 11 } };
  return {
    animation: false,
    parsing: false,
    maintainAspectRatio: false,
    interaction: { mode: 'index', intersect: false },
    elements: { point: { hoverRadius: 3 }, line: { borderWidth: 1.5 } },
    plugins: {
      legend: { display: false },
      tooltip: {
        displayColors: false,
        callbacks: {
          title: ([item]) => clock(item.parsed.x),
          label: (item) => `${item.dataset.label} ${kind.format(item.parsed.y)}`.trim(),
        },
      },
    },
    scales: {
      x: {
        type: 'linear', min: start, max: now, grid: { display: false, drawBorder: false },
        afterBuildTicks: (axis) => { axis.ticks = roundTimes(start, now); },
        afterFit: (axis) => { axis.paddingRight = 0; },
        ticks: { ...ticks, maxRotation: 0, align: 'inner', callback: (ms) => clock(Number(ms)) },
      },
      y: {
        beginAtZero: true, suggestedMax: 1, afterFit: (axis) => { axis.width = 64; },
        grid: { color: colour('line'), drawBorder: false, drawTicks: false },
        ticks: {
          ...ticks, padding: 8, stepSize: tickStep(highest, kind.unit ?? 1000),
          callback: (value) => (value ? kind.format(Number(value)) : '0'),
        },
      },
    },
  };
}

/** @param {Kind} kind @param {AbortSignal} signal */
function openChart(kind, signal) {
  const frame = document.createElement('div');
  const canvas = frame.appendChild(document.createElement('canvas'));
  frame.className = 'chart';
  canvas.role = 'img';
  canvas.ariaLabel = `${kind.title} over the last minutes`;
  /** @type {import('chart.js').Chart | undefined} */
  let chart;
  let drawn = '';
  signal.addEventListener('abort', () => chart?.destroy());

  /** @param {Timeline} timeline */
  function draw(timeline) {
    chart ??= new Chart(canvas, {
      type: 'line', data: { datasets: kind.lines.map(([, label]) => ({ label, data: [] })) },
    });
    chart.options = options(kind, timeline);
    chart.data.datasets.forEach((dataset, index) => {
      const [series, , name] = kind.lines[index];
      const values = timeline[series];
      // A point between two gaps has no line to show it.
      const radii = values.map((value, at) =>
        Number(value !== null && (values[at - 1] ?? values[at + 1] ?? null) === null));
      Object.assign(dataset, {
        pointRadius: radii.includes(1) ? radii : 0,
        borderColor: colour(values.some(Boolean) ? name : 'faint'),
        backgroundColor: `${colour(name)}22`,
        fill: kind.lines.length === 1,
        data: timeline.time_ms.map((x, point) => ({ x, y: values[point] })),
      });
    });
    chart.update();
  }

  return (/** @type {Timeline | null} */ timeline) => {
    const state = `${timeline?.time_ms.at(-1)} ${isDark()}`;
    if (timeline && frame.isConnected && state !== drawn) {
      drawn = state;
      draw(timeline);
    }
    return card(kind.title, kind.lines.map(([series, label, name]) => h('span.reading', {},
      label && h('small', { style: { color: `var(--${name})` } }, label),
      kind.format(timeline?.[series].at(-1)))), frame);
  };
}

/** @param {AbortSignal} signal @param {number} [group] @returns {() => Content} */
export function openCharts(signal, group) {
  /** @param {Timeline | null} known */
  const path = (known) =>
    `history?${group ? `group=${group}&` : ''}after=${known?.time_ms.at(-1) ?? 0}`;
  const feed = new Feed(path, 1000, signal, append);
  const charts = KINDS.map((kind) => openChart(kind, signal));
  return () => [feedProblem(feed), h('div.pair', { key: 'charts' },
    charts.map((chart) => chart(feed.data)))];
}
