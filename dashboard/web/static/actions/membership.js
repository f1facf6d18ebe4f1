// Adding and removing groups and servers, and a group's weight.
import { ApiError, asApiError, change } from '../core/api.js';
import { slotCount, statusFeed } from '../core/cluster.js';
import { h } from '../core/dom.js';
import { pause } from '../core/feed.js';
import { plural, sentence } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { toast } from '../parts/toast.js';
import { code, field, hint } from '../parts/widgets.js';
import { MOVE_PROMISE, movesEnded } from './moves.js';

const REPEAT_MS = 250;

const isNative = () => statusFeed.data?.mode === 'native';
const newcomer = () => (isNative() ? 'A running node that holds no keys and is in no cluster.'
  : 'A running Redis server that holds no keys.');

/** @param {string} name */
const addressInput = (name, required = true) =>
  h('input', { name, required, placeholder: 'HOST:PORT', spellcheck: 'false' });

/** @param {number} value */
const weightField = (value) => field('Weight',
  h('input', { name: 'weight', type: 'number', min: 0, max: 1000000, required: true, value }),
  'A rebalance gives each group a share in proportion to its weight, and empties one of weight 0.');

/** @param {{warnings?: string[]}} answer */
export function showWarnings({ warnings = [] }) {
  warnings.forEach((warning) => toast(sentence(warning), 'warn'));
}

export function addGroup() {
  ask({
    title: 'Add a group',
    verb: 'Add',
    body: () => [
      field('Master', addressInput('master'), newcomer()),
      field('Replicas', addressInput('replicas', false), 'Optional; separate them with spaces.'),
      weightField(1),
      hint('The group has no slots until you rebalance. To start new servers for a cluster on ',
        'one machine, run ', code('keyway group add --dir DIR'), '.'),
    ],
    async act({ master, replicas, weight }) {
      const servers = `${master} ${replicas}`.split(/[\s,]+/).filter(Boolean);
      const { group } = await change('POST', 'groups', { servers, weight: Number(weight) });
      return `Added group ${group}. Rebalance to give it slots.`;
    },
  });
}

/** @param {Group} group */
export function addReplica(group) {
  ask({
    title: `Add a replica to group ${group.id}`,
    verb: 'Add',
    body: () => field('Server', addressInput('server'),
      `${newcomer()} It will copy ${group.servers[0].redis}.`),
    async act({ server }) {
      await change('POST', `groups/${group.id}/servers`, { server: server.trim() });
      return `${server} has joined group ${group.id}.`;
    },
  });
}

/** @param {Group} group */
export function setWeight(group) {
  ask({
    title: `Weight of group ${group.id}`,
    verb: 'Save',
    body: () => weightField(group.weight),
    async act({ weight }) {
      await change('PUT', `groups/${group.id}/weight`, { weight: Number(weight) });
      return `Group ${group.id} has the weight ${weight}. Rebalance to move slots accordingly.`;
    },
  });
}

/** @param {Group} group @param {Server} server */
export function removeReplica(group, server) {
  ask({
    title: `Remove ${server.redis}?`,
    verb: 'Remove',
    isRisky: true,
    body: () => h('p', {},
      isNative() ? 'The other nodes forget it. It is reset, and drops its copy of the keys. '
        : 'It stops replicating, and stays running with its keys. ',
      group.servers.length === 2 && h('strong', {},
        `Group ${group.id} will have no replica left to take over if its master fails.`)),
    async act() {
      showWarnings(await change('DELETE', `servers/${encodeURIComponent(server.redis)}`));
      return `Removed ${server.redis}.`;
    },
  });
}

/**
 * The API drops only a group that is empty, so the request is repeated once the moves have ended.
 * @param {number} id
 * @param {{moves?: Move[], wait_for?: Move[], warnings?: string[]}} firstAnswer
 */
async function finishRemoval(id, firstAnswer) {
  let answer = firstAnswer;
  while (answer.moves) {
    await movesEnded(answer.wait_for ?? []);
    const problem = await movesEnded(answer.moves);
    if (problem) throw new ApiError(problem);
    await pause(REPEAT_MS);
    answer = await change('DELETE', `groups/${id}`);
  }
  showWarnings(answer);
  toast(`Removed group ${id}.`);
}

/** @param {Group} group */
export function removeGroup({ id, slots }) {
  ask({
    title: `Remove group ${id}?`,
    verb: 'Remove',
    isRisky: true,
    body: () => [
      slots.length > 0 && h('p', {},
        `First its ${plural(slotCount(slots), 'slot')} will move to the other groups. `,
        MOVE_PROMISE),
      h('p', {}, 'The group leaves the cluster. Its servers stay running.',
        isNative() && ' Its nodes are reset, and the others forget them.'),
      slots.length > 0 && hint('If you close this tab meanwhile, the moves go on and the empty ',
        'group stays; remove it again then.'),
    ],
    async act() {
      finishRemoval(id, await change('DELETE', `groups/${id}`)).catch((thrown) =>
        toast(`Group ${id} was not removed: ${asApiError(thrown).message}.`, 'bad'));
      location.hash = '#groups';
      return `Removing group ${id}.`;
    },
  });
}
