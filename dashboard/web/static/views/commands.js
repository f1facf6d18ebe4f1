// Which commands are used, which were slow, and which had to be split over groups.
import { trafficFeed } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { Feed } from '../core/feed.js';
import { count, micros, moment, percent, rate } from '../core/format.js';
import { Table, numbers } from '../parts/table.js';
import { card, code, feedProblem, groupLink, heading, hint, meter } from '../parts/widgets.js';

/** @type {import('../parts/table.js').Column<CommandTraffic>} */
const NAME = { title: 'Command', cell: (command) => code(command.name.toUpperCase()) };

/** @type {ViewOpener} */
export function openCommands(query, signal) {
  /** @type {Feed<Gathered & {commands: SlowCommand[]}>} */
  const slow = new Feed('slow', 5000, signal);
  /** @type {Table<CommandTraffic>} */
  const all = new Table([
    NAME,
    numbers('Now', (command) => command.ops, rate),
    numbers('p50', (command) => command.p50_us, micros, 'minor'),
    numbers('p99', (command) => command.p99_us, micros),
    numbers('Calls', (command) => command.calls, count, 'minor'),
    numbers('Errors', (command) => command.errors, count),
  ], { key: (command) => command.name, limit: 10, empty: 'No command has been sent yet.' });
  /** @type {Table<CommandTraffic>} */
  const split = new Table([
    NAME,
    numbers('Split', (command) => command.split, count),
    {
      title: 'Of its calls',
      cell: (each) => meter(each.split / each.calls, percent(each.split / each.calls)),
    },
  ], { key: (command) => command.name, sortBy: 'Split', empty: 'No command has been split.' });
  /** @type {Table<SlowCommand>} */
  const slowTable = new Table([
    { title: 'When', cell: (entry) => moment(entry.time_ms), rank: (entry) => entry.time_ms },
    {
      title: 'Command',
      cell: (entry) => h('code.key', {}, `${entry.command.toUpperCase()} ${entry.key ?? ''}`),
    },
    numbers('Took', (entry) => entry.duration_us, micros),
    { title: 'Group', cell: (entry) => groupLink(entry.group), class: 'minor' },
    { title: 'Server', cell: (entry) => code(entry.server), class: 'minor' },
  ], {
    key: (entry) => `${entry.server} ${entry.time_ms} ${entry.duration_us}`, limit: 10,
    empty: 'No server has logged a slow command.',
  });

  return () => [
    heading('Commands'),
    card('All commands', null, feedProblem(trafficFeed), all.render(trafficFeed.data?.commands)),
    card('Slow commands', null, feedProblem(slow), slowTable.render(slow.data?.commands),
      hint('Those that took a server longer than its ', code('slowlog-log-slower-than'), '.')),
    card('Split commands', null,
      split.render(trafficFeed.data?.commands.filter((command) => command.split > 0)),
      hint('Their keys were in several slots, so they ran in parts and not atomically. Keys that ',
        'share a hash tag, such as ', code('{user:1}'), ', are always in one slot.')),
  ];
}
