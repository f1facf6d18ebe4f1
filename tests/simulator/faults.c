/* One seed's run: a small cluster, a spell of faults and of operators' orders, and then calm. */
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "server/gossip/orders.h"
#include "server/gossip/table.h"
#include "tests/simulator/world.h"

enum {
    FAULTS = 25,
    CALM_LIMIT_MS = 120000,
    STABLE_MS = 3000,
};

static struct member *pick(struct world *world)
{
    return &world->members[world_random(world, world->size)];
}

static int64_t some_time(struct member *member)
{
    return (int64_t)world_random(member->world, 3 * member->settings.node_timeout_ms);
}

static void crash(struct member *member)
{
    member_crash(member);
}

static void crash_soon(struct member *member)
{
    member->actions_to_live = 1 + (int)world_random(member->world, 40);
}

static void restart_server(struct member *member)
{
    bool keeps_disk = world_random(member->world, 2);
    member_trace(member, "* its server dies, %s its disk", keeps_disk ? "but not" : "and");
    server_restart(member, some_time(member) / 4, keeps_disk);
    member_report(member);
}

static void freeze_server(struct member *member)
{
    if (member->server.condition != CONDITION_WORKING)
        return;
    member_trace(member, "* its server freezes");
    member->server.condition = CONDITION_UNRESPONSIVE;
    member->server.recovery_ms = member->world->now_ms + some_time(member);
}

/* Cuts it off from some or all others, in one direction or in both. */
static void partition(struct member *member)
{
    struct world *world = member->world;
    uint64_t directions = 1 + world_random(world, 3), is_partial = world_random(world, 2);
    member_trace(member, "* is cut off%s%s%s", is_partial ? ", from some" : "",
                 directions & 1 ? ", outwards" : "", directions & 2 ? ", inwards" : "");
    for (int other = 0; other < world->size; other++) {
        if (is_partial && world_random(world, 2))
            continue;
        world->cuts[member->index * world->size + other] |= directions & 1;
        world->cuts[other * world->size + member->index] |= (directions & 2) != 0;
    }
}

static void heal(struct member *member)
{
    struct world *world = member->world;
    member_trace(member, "* all partitions end");
    memset(world->cuts, 0, (size_t)world->size * world->size);
}

static void change_weather(struct member *member)
{
    struct world *world = member->world;
    world->weather = (struct weather){.loss_per_mille = (int)world_random(world, 200),
                                      .longest_delay_ms = 1 + some_time(member) / 3,
                                      .reorders = world_random(world, 2)};
}

static void step_clock(struct member *member)
{
    member->skew_ms = (int64_t)world_random(member->world, 20000) - 10000;
}

static void fail_over(struct member *member)
{
    static const char *const names[] = {"", " FORCE", " TAKEOVER"};
    enum failover_manner manner = world_random(member->world, ARRAY_LENGTH(names));
    struct error error;
    member->is_taking_over = manner == FAILOVER_TAKEOVER;
    if (order_failover(member_gossip(member), manner, &error))
        member_trace(member, "* CLUSTER FAILOVER%s", names[manner]);
    member_settle(member);
    member->is_taking_over = false;
}

/* The end of a migration, of which only the target is told. */
static void import_slot(struct member *member)
{
    const struct view *view = member_view(member);
    unsigned slot = world_random(member->world, SLOT_COUNT);
    struct peer *owner = view->owners[slot];
    if (!member->server.is_master || !owner || owner == view->myself)
        return;
    member_trace(member, "* imports slot %u", slot);
    order_open_slot(member_gossip(member), slot, NULL, owner);
    order_assign_slot(member->gossip, slot, view->myself, false);
    member_settle(member);
}

static void (*const faults[])(struct member *member) = {
    crash,         crash_soon, crash_soon, restart_server, restart_server,
    freeze_server, partition,  partition,  heal,           change_weather,
    step_clock,    fail_over,  fail_over,  import_slot,
};

static void start_some(struct world *world, uint64_t one_in)
{
    for (int index = 0; index < world->size; index++) {
        if (!world->members[index].gossip && world_random(world, one_in) == 0)
            member_start(&world->members[index]);
    }
}

static void calm_down(struct world *world)
{
    heal(world->members);
    world->weather = (struct weather){.longest_delay_ms = 5};
    for (int index = 0; index < world->size; index++)
        world->members[index].actions_to_live = 0;
    start_some(world, 1);

    /* What was under way can still upset a first agreement. */
    for (int64_t end_ms = world->now_ms + CALM_LIMIT_MS; world->now_ms < end_ms;) {
        if (world_await(world, check_agreement, end_ms - world->now_ms) < 0)
            break;
        world_run(world, STABLE_MS);
        if (check_agreement(world))
            return;
    }
    for (int index = 0; index < world->size; index++) {
        char *table = table_format(world->members[index].gossip);
        member_trace(&world->members[index], "* ends with this table:\n%s", table);
        free(table);
    }
    world_fail(world, "the nodes do not agree once the faults have stopped");
}

void play_faults(struct world *world, uint64_t seed, bool is_traced)
{
    struct world dice = {.random = ~seed * 0x9e3779b97f4a7c15};
    int masters = 1 + (int)world_random(&dice, 5);
    int size = masters + 1 + (int)world_random(&dice, masters + 2);
    int64_t timeout_ms = 500 << world_random(&dice, 3);
    world_init(world, seed, size, timeout_ms);
    world->keeps_disks = true;
    world->is_traced = is_traced;
    for (int index = 0; index < size; index++)
        world->members[index].drift_per_mille = (int64_t)world_random(world, 101) - 50;
    world_found(world, masters);

    for (int count = 0; count < FAULTS; count++) {
        struct member *member = pick(world);
        if (member->gossip)
            faults[world_random(world, ARRAY_LENGTH(faults))](member);
        world_run(world, world_random(world, 3) ? some_time(member) / 2 : 0);
        start_some(world, 3);
    }
    calm_down(world);
}
