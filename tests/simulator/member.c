/* The simulator's shell for one gossip: it carries out the actions, and can crash between any two.
 */
#include <stdlib.h>

#include "server/gossip/table.h"
#include "tests/simulator/world.h"

#define UNIX_START_MS 1700000000000

static struct gossip_time time_of(const struct member *member)
{
    int64_t now_ms = member->world->now_ms * (1000 + member->drift_per_mille) / 1000;
    return (struct gossip_time){now_ms, UNIX_START_MS + member->world->now_ms + member->skew_ms};
}

static void schedule_tick(struct member *member, int64_t delay_ms)
{
    world_schedule(member->world, (struct happening){.time_ms = member->world->now_ms + delay_ms,
                                                     .kind = HAPPENING_TICK,
                                                     .member = member,
                                                     .life = member->life});
}

void member_start(struct member *member)
{
    struct world *world = member->world;
    uint64_t seed[4];
    for (size_t index = 0; index < 4; index++)
        seed[index] = world_random(world, UINT64_MAX);
    member->gossip = gossip_new(&member->settings, seed, time_of(member));
    struct error error;
    if (member->disk && !table_load(member->gossip, slice_of(member->disk), &error))
        world_fail(world, "node %d cannot read what it saved: %s\n%s", FIRST_PORT + member->index,
                   error.text, member->disk);
    member->life++;
    member->was_replica = peer_is(member_view(member)->myself, PEER_REPLICA);
    member->last_duty = DUTY_WAIT;
    member_trace(member, "* starts");
    server_restart(member, (int64_t)world_random(world, 300), true);
    member->server.run = 0;
    schedule_tick(member, 1 + (int64_t)world_random(world, GOSSIP_TICK_MS));
    member_settle(member);
}

void member_crash(struct member *member)
{
    member_trace(member, "* crashes");
    gossip_disconnect(member->gossip);
    for (struct gossip_action action; gossip_next_action(member->gossip, &action);) {
        if (action.kind == ACTION_CLOSE && action.link->handle)
            network_close(member, action.link);
    }
    gossip_free(member->gossip);
    member->gossip = NULL;
    member->actions_to_live = 0;
    member->world->crash_count++;
    server_restart(member, 0, true);
}

static void carry_out(struct member *member, const struct gossip_action *action)
{
    switch (action->kind) {
    case ACTION_SAVE:
        if (member->world->keeps_disks) {
            free(member->disk);
            member->disk = table_format(member->gossip);
        }
        break;
    case ACTION_REVIEW:
        check_member(member);
        server_obey(member);
        break;
    case ACTION_CONNECT:
        network_connect(member, action->link, action->address.port - FIRST_PORT);
        break;
    case ACTION_SEND:
        check_message(member, action->bytes);
        network_send(member, action->link, action->bytes);
        break;
    case ACTION_CLOSE:
        network_close(member, action->link);
        break;
    case ACTION_NOTE:
        member_trace(member, "%.*s", (int)action->bytes.length, action->bytes.data);
        break;
    case ACTION_WRITE: /* every crash is a power cut */
    case ACTION_DELIVER:
    case ACTION_PURGE:
        break;
    }
}

void member_settle(struct member *member)
{
    for (struct gossip_action action; gossip_next_action(member->gossip, &action);) {
        bool is_fatal = member->actions_to_live > 0 && --member->actions_to_live == 0;
        if (!is_fatal || action.kind == ACTION_CLOSE)
            carry_out(member, &action);
        if (is_fatal) {
            member_crash(member);
            return;
        }
    }
}

struct gossip *member_gossip(struct member *member)
{
    gossip_set_time(member->gossip, time_of(member));
    return member->gossip;
}

void member_step(struct member *member, struct gossip_event event)
{
    event.time = time_of(member);
    gossip_step(member->gossip, &event);
    member_settle(member);
}

void member_report(struct member *member)
{
    struct server_report report = server_advance(member, time_of(member).now_ms);
    member_step(member, (struct gossip_event){.kind = EVENT_SERVER, .server = report});
}

void member_tick(struct member *member)
{
    schedule_tick(member, GOSSIP_TICK_MS);
    member_report(member);
    if (member->gossip)
        member_step(member, (struct gossip_event){.kind = EVENT_TICK});
}

struct peer *member_find(const struct member *member, const struct member *other)
{
    return gossip_find(member->gossip, slice_of(member_view(other)->myself->id.text));
}
