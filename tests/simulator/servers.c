/* The simulator's servers: they take their roles, replicate, and restart with or without a disk. */
#include "tests/simulator/world.h"

void server_restart(struct member *member, int64_t delay_ms, bool keeps_disk)
{
    struct model_server *server = &member->server;
    *server = (struct model_server){.condition = CONDITION_STARTING,
                                    .run = server->run,
                                    .recovery_ms = member->world->now_ms + delay_ms,
                                    .has_keys = server->has_keys && keeps_disk,
                                    .source = NOBODY};
}

void server_obey(struct member *member)
{
    struct model_server *server = &member->server;
    struct gossip_duty duty = gossip_duty(member->gossip);
    int source = duty.role == DUTY_REPLICA ? duty.master.port - FIRST_PORT : NOBODY;
    server->is_linked &= source == server->source;
    server->source = source;
    server->is_master = duty.role == DUTY_MASTER;
}

static bool can_follow(const struct member *member)
{
    const struct world *world = member->world;
    int source = member->server.source;
    if (source == NOBODY || member->server.condition != CONDITION_WORKING)
        return false;
    const struct model_server *master = &world->members[source].server;
    return master->condition == CONDITION_WORKING && master->is_master &&
           !world->cuts[source * world->size + member->index] &&
           !world->cuts[member->index * world->size + source];
}

static size_t count_followers(const struct member *member)
{
    size_t count = 0;
    EACH_REPLICA (replica, member_view(member)->myself) {
        const struct model_server *server = &member_of(member->world, replica)->server;
        count += server->is_linked && server->source == member->index;
    }
    return count;
}

struct server_report server_advance(struct member *member, int64_t local_ms)
{
    struct world *world = member->world;
    struct model_server *server = &member->server;
    const struct view *view = member_view(member);
    if (server->condition != CONDITION_WORKING && world->now_ms >= server->recovery_ms) {
        server->run += server->condition == CONDITION_STARTING;
        server->condition = CONDITION_WORKING;
    }
    if (server->is_master && server->condition == CONDITION_WORKING && view->is_ok &&
        !view->pauses_writes && view->myself->slot_count > 0) {
        server->offset += 1 + world_random(world, 1000);
        server->has_keys = true;
    }
    server->is_linked = can_follow(member);
    if (server->is_linked) {
        server->offset = world->members[server->source].server.offset;
        server->has_keys = world->members[server->source].server.has_keys;
        server->master_heard_ms = local_ms;
    }
    return (struct server_report){.condition = server->condition,
                                  .run = server->run,
                                  .has_keys = server->has_keys,
                                  .logs_writes = member->index % 2 == 0,
                                  .is_paused = view->pauses_writes,
                                  .offset = server->offset,
                                  .online_replicas = count_followers(member),
                                  .is_following = server->is_linked,
                                  .master_heard_ms = server->master_heard_ms};
}
