// Making a replica its group's master.
import { change } from '../core/api.js';
import { h } from '../core/dom.js';
import { ask } from '../parts/dialog.js';
import { field, notice, select } from '../parts/widgets.js';

/** @param {Group} group */
export function failOver({ id, servers: [master, ...replicas] }) {
  /** @type {[string, string][]} */
  const choices = replicas.map((replica) => [replica.redis, `${replica.redis} (${replica.state})`]);
  ask({
    title: `Fail over group ${id}?`,
    verb: 'Fail over',
    isRisky: true,
    body: ({ force }) => [
      field('New master', select('to', [['best', 'The best replica'], ...choices], 'best')),
      h('p', {}, `${master.redis} becomes a replica. The group’s commands wait while the new `,
        'master catches up, so no write is lost. If it cannot, the failover is given up.'),
      h('label.check', {}, h('input', { type: 'checkbox', name: 'force' }),
        'Force it, even if the replica is behind or the master is down'),
      force && notice('bad', 'Writes that the new master has not received will be lost for good.'),
    ],
    async act({ to, force }) {
      // With `from`, a master that has been replaced since this was opened is left alone.
      const answer = await change('POST', `groups/${id}/failover`,
        { from: master.redis, force: !!force, ...(to !== 'best' && { to }) });
      return `${answer.master} is taking over group ${id}.`;
    },
  });
}
