/* What must hold in every simulated run. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/memory.h"
#include "server/gossip/wire.h"
#include "tests/simulator/world.h"

/* False if it is there already. */
static bool add_once(uint64_t **numbers, size_t *count, uint64_t number)
{
    for (size_t index = 0; index < *count; index++) {
        if ((*numbers)[index] == number)
            return false;
    }
    *numbers = memory_resize(*numbers, *count + 1, sizeof(number));
    (*numbers)[(*count)++] = number;
    return true;
}

static uint64_t saved_number(const struct member *member, const char *name)
{
    return strtoull(strstr(member->disk, name) + strlen(name), NULL, 10);
}

void check_message(struct member *sender, struct slice bytes)
{
    struct world *world = sender->world;
    int port = FIRST_PORT + sender->index;
    unsigned type = wire_get(bytes.data + AT_TYPE, 2);
    uint64_t epoch = wire_get(bytes.data + AT_CURRENT_EPOCH, 8);
    world->digest = world->digest * 1000003 + epoch * 31 + type + bytes.length + world->now_ms;
    if (type == MESSAGE_AUTH_ACK) {
        world->vote_count++;
        if (!add_once(&sender->votes, &sender->vote_count, epoch))
            world_fail(world, "node %d votes twice in epoch %" PRIu64, port, epoch);
    }
    if (!world->keeps_disks)
        return;
    if (type == MESSAGE_AUTH_ACK && saved_number(sender, "lastVoteEpoch ") < epoch)
        world_fail(world, "node %d sends a vote that is not on its disk", port);
    bool is_master = bytes.data[AT_MASTER] == '\0';
    uint64_t claimed = type == MESSAGE_AUTH_REQUEST ? epoch
                       : is_master                  ? wire_get(bytes.data + AT_CONFIG_EPOCH, 8)
                                                    : 0;
    if (saved_number(sender, "currentEpoch ") < claimed)
        world_fail(world, "node %d uses epoch %" PRIu64 ", which is not on its disk", port,
                   claimed);
}

/* An empty master wipes the replicas that follow it. */
static void check_return(const struct member *member)
{
    const struct peer *myself = member_view(member)->myself;
    if (member->server.has_keys || myself->slot_count == 0)
        return;
    EACH_REPLICA (replica, myself) {
        const struct member *other = member_of(member->world, replica);
        if (other->server.has_keys && other->gossip && member_view(other)->myself->offset > 0 &&
            other->server.source == member->index)
            world_fail(member->world, "node %d returns an empty server, though node %d has data",
                       FIRST_PORT + member->index, replica->address.port);
    }
}

void check_member(struct member *member)
{
    struct world *world = member->world;
    const struct peer *myself = member_view(member)->myself;
    enum duty_role duty = gossip_duty(member->gossip).role;
    bool is_promoted = member->was_replica && peer_is(myself, PEER_MASTER);
    if (is_promoted && !member->is_taking_over &&
        !add_once(&world->won_epochs, &world->win_count, myself->config_epoch))
        world_fail(world, "the election of epoch %" PRIu64 " has two winners",
                   myself->config_epoch);
    if (!is_promoted && duty == DUTY_MASTER && member->last_duty == DUTY_WAIT)
        check_return(member);
    member->was_replica = peer_is(myself, PEER_REPLICA);
    member->last_duty = duty;
}

static bool is_well(const struct member *member)
{
    const struct view *view = member_view(member);
    if (!view->is_ok || view->peer_count != (size_t)member->world->size)
        return false;
    return peer_is(view->myself, PEER_MASTER) ? member->server.is_master : member->server.is_linked;
}

static bool knows_roles(const struct member *member)
{
    const struct view *view = member_view(member);
    for (size_t index = 0; index < view->peer_count; index++) {
        const struct peer *peer = view->peers[index];
        if (peer_is(peer, PEER_HANDSHAKE | PEER_NO_ADDRESS))
            return false;
        const struct member *other = member_of(member->world, peer);
        if (!other->gossip)
            continue;
        const struct peer *master = member_view(other)->myself->master;
        if (peer_is(peer, PEER_SUSPECT | PEER_FAILED) ||
            (peer->master ? peer->master->address.port : 0) != (master ? master->address.port : 0))
            return false;
    }
    return true;
}

static bool has_same_owners(const struct view *left, const struct view *right)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (!left->owners[slot] || !right->owners[slot] ||
            left->owners[slot]->address.port != right->owners[slot]->address.port)
            return false;
    }
    return true;
}

bool check_agreement(struct world *world)
{
    const struct view *first = NULL;
    for (int index = 0; index < world->size; index++) {
        if (world->members[index].gossip && !is_well(&world->members[index]))
            return false;
    }
    for (int index = 0; index < world->size; index++) {
        const struct member *member = &world->members[index];
        if (!member->gossip)
            continue;
        first = first ? first : member_view(member);
        if (!knows_roles(member) || !has_same_owners(first, member_view(member)))
            return false;
    }
    for (unsigned slot = 0; first && slot < SLOT_COUNT; slot = view_run_end(first, slot) + 1) {
        if (!member_of(world, first->owners[slot])->gossip)
            return false;
    }
    return first;
}
