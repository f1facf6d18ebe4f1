/* A model of nodes, proxies and a store, under a leader that runs the switch's real decisions. Its
 * views and orders are late by chance, and the orders of a dead leader may arrive at any time. */
#pragma once

#include <sys/param.h>

#include "dashboard/switch/fitness.h"
#include "dashboard/switch/pilot.h"
#include "dashboard/switch/table.h"
#include "tests/unit/scratch.h"

enum {
    GROUPS = 2,
    GROUP_SIZE = 2,
    NODES = GROUPS * GROUP_SIZE,
    PROXIES = 2,
    TICK_MS = 20,
    LETTER_LIMIT = 64,
    CANCEL_MS = 2000,
};

struct model_node {
    bool is_dead, is_server_dead, awaits_mode;
    enum told_mode mode;
    uint64_t mode_epoch, current_epoch;
    uint64_t table_epoch; /* of the topology that its table is from; 0 if it has none */
    char table[1024];
};

/* An order on its way. */
struct letter {
    bool is_sent, is_orphan;
    int node;
    enum node_order order;
    enum told_mode mode;
    uint64_t epoch;
    char table[1024];
};

struct leader {
    struct server_view servers[NODES];
    struct node_view nodes[NODES];
    struct role_member members[NODES];
    struct role_group groups[GROUPS];
    struct seal seals[GROUPS];
    struct passage passage;
    enum clearance clearance;
    char *table;
    bool is_waiting[NODES]; /* for the answer to an order */
};

struct world {
    unsigned seed;
    int64_t now_ms, step_ms;
    struct topology *stored;
    uint64_t began_epoch, held_epoch; /* the last that began a switch or a hold */
    struct model_node nodes[NODES];
    struct {
        bool is_frozen;
        uint64_t applied, roll_call;
    } proxies[PROXIES];
    uint64_t markers[GROUPS];
    struct letter letters[LETTER_LIMIT];
    struct leader leader;
};

static inline bool chance(struct world *world, int one_in)
{
    return rand_r(&world->seed) % one_in == 0;
}

static inline struct topology_server *server_of(const struct world *world, int node)
{
    return &world->stored->groups[node / GROUP_SIZE].servers[node % GROUP_SIZE];
}

static inline void leader_follow(struct world *world, bool is_new_step, bool is_inherited)
{
    struct leader *leader = &world->leader;
    for (int i = 0; i < NODES; i++)
        leader->members[i] = (struct role_member){.address = &server_of(world, i)->address,
                                                  .view = &leader->servers[i],
                                                  .node = &leader->nodes[i]};
    for (size_t i = 0; i < GROUPS; i++)
        leader->groups[i] =
            (struct role_group){.stored = &world->stored->groups[i],
                                .members = &leader->members[i * GROUP_SIZE],
                                .is_native = world->stored->mode == TOPOLOGY_NATIVE,
                                .is_switching = world->stored->switch_step != SWITCH_NONE};
    if (is_new_step) {
        leader->passage = (struct passage){.step_ms = world->now_ms, .is_inherited = is_inherited};
        memset(leader->seals, 0, sizeof(leader->seals));
        leader->clearance = CLEARANCE_NONE;
        free(leader->table);
        leader->table = NULL;
    }
    leader->passage.topology = world->stored;
    leader->passage.groups = leader->groups;
    leader->passage.seals = leader->seals;
}

static inline void leader_clear(struct leader *leader)
{
    for (int i = 0; i < NODES; i++)
        cluster_map_free(leader->nodes[i].map);
    free(leader->table);
    memset(leader, 0, sizeof(*leader));
}

static inline void leader_replace(struct world *world)
{
    leader_clear(&world->leader);
    for (int i = 0; i < LETTER_LIMIT; i++)
        world->letters[i].is_orphan = true;
    leader_follow(world, true, true);
}

static inline void world_apply(struct world *world, const struct manoeuvre *manoeuvre)
{
    if (manoeuvre->kind == MANOEUVRE_COMMIT)
        for (int i = 0; i < PROXIES; i++)
            assert_true(world->proxies[i].applied >= world->held_epoch ||
                        MIN(world->markers[0], world->markers[1]) >= world->held_epoch);
    pilot_apply(manoeuvre, world->stored);
    world->stored->epoch++;
    world->step_ms = world->now_ms;
    if (manoeuvre->kind == MANOEUVRE_PREPARE)
        world->began_epoch = world->stored->epoch;
    if (manoeuvre->kind == MANOEUVRE_HOLD)
        world->held_epoch = world->stored->epoch;
    leader_follow(world, true, false);
}

static inline void deliver(struct world *world, struct letter *letter)
{
    struct model_node *node = &world->nodes[letter->node];
    letter->is_sent = false;
    if (!letter->is_orphan)
        world->leader.is_waiting[letter->node] = false;
    if (node->is_dead || letter->epoch < node->mode_epoch ||
        (letter->order == TELL_TABLE && node->mode == TOLD_NATIVE))
        return;
    node->mode_epoch = letter->epoch;
    if (letter->order == TELL_TABLE) {
        memcpy(node->table, letter->table, sizeof(node->table));
        node->table_epoch = letter->epoch;
        node->current_epoch += GROUPS;
        if (!letter->is_orphan)
            world->leader.nodes[letter->node].adopted_epoch = letter->epoch;
        return;
    }
    if (letter->mode == TOLD_PROXIED)
        node->table_epoch = 0;
    node->mode = letter->mode;
    node->awaits_mode = false;
}

static inline void leader_send(struct world *world, int node)
{
    struct leader *leader = &world->leader;
    enum node_order order =
        orders_judge(world->stored, leader->clearance, &world->stored->groups[node / GROUP_SIZE],
                     node % GROUP_SIZE, &leader->nodes[node]);
    struct letter *letter = world->letters;
    while (letter < world->letters + LETTER_LIMIT - 1 && letter->is_sent)
        letter++;
    if (order == TELL_NOTHING)
        return;
    *letter = (struct letter){.is_sent = true,
                              .node = node,
                              .order = order,
                              .mode = orders_mode(world->stored),
                              .epoch = world->stored->epoch};
    if (order == TELL_TABLE)
        snprintf(letter->table, sizeof(letter->table), "%s", leader->table);
    leader->is_waiting[node] = true;
}

static inline void leader_see_node(struct world *world, int number)
{
    const struct model_node *node = &world->nodes[number];
    struct node_view *view = &world->leader.nodes[number];
    cluster_map_free(view->map);
    *view = (struct node_view){.address = server_of(world, number)->node,
                               .checked = true,
                               .answering = !node->is_dead,
                               .asked_ms = node->is_dead ? view->asked_ms : world->now_ms,
                               .adopted_epoch = node->is_dead ? 0 : view->adopted_epoch,
                               .current_epoch = node->current_epoch,
                               .is_cluster_ok = node->mode != TOLD_PROXIED,
                               .status = {.mode = node->mode,
                                          .mode_epoch = node->mode_epoch,
                                          .awaits_mode = node->awaits_mode,
                                          .is_server_ready = true,
                                          .sharded_databases = 1}};
    memcpy(view->status.id, server_of(world, number)->node_id, sizeof(view->status.id));
    struct error error;
    if (node->table_epoch && !node->is_dead)
        view->map = memory_require(cluster_map_parse(slice_of(node->table), NULL, &error));
    leader_send(world, number);
}

static inline void leader_see_server(struct world *world, int number)
{
    struct server_view *view = &world->leader.servers[number];
    const struct topology_server *master = server_of(world, number - number % GROUP_SIZE);
    view->checked = true;
    view->answering = !world->nodes[number].is_server_dead;
    view->asked_ms = view->answering ? world->now_ms : view->asked_ms;
    view->info = (struct server_info){.is_master = number % GROUP_SIZE == 0,
                                      .master_host = "10.0.0.1",
                                      .master_port = world->stored->mode == TOPOLOGY_NATIVE
                                                         ? master->node.port
                                                         : master->address.port,
                                      .link_up = true};
}

static inline void leader_poll(struct world *world)
{
    struct passage *passage = &world->leader.passage;
    passage->polled_ms = world->now_ms;
    passage->applied = passage->applied_present = UINT64_MAX;
    for (int i = 0; i < PROXIES; i++) {
        passage->applied = MIN(passage->applied, world->proxies[i].applied);
        if (world->proxies[i].roll_call >= world->stored->roll_call)
            passage->applied_present = MIN(passage->applied_present, world->proxies[i].applied);
    }
}

static inline void leader_decide(struct world *world)
{
    struct leader *leader = &world->leader;
    leader->passage.now_ms = world->now_ms;
    struct manoeuvre manoeuvre = pilot_decide(&leader->passage);
    if (manoeuvre.clearance == CLEARANCE_TABLE && !leader->table)
        leader->table = table_write(world->stored, leader->groups);
    leader->clearance = manoeuvre.clearance;
    for (size_t i = 0; manoeuvre.kind == MANOEUVRE_SEAL && i < GROUPS; i++)
        if (!world->nodes[i * GROUP_SIZE].is_server_dead && chance(world, 2))
            world->markers[i] = leader->seals[i].epoch = world->stored->switch_since;
    if (manoeuvre.kind >= MANOEUVRE_PREPARE && chance(world, 2))
        world_apply(world, &manoeuvre);
}

static inline void world_tick(struct world *world)
{
    world->now_ms += TICK_MS;
    for (struct letter *letter = world->letters; letter < world->letters + LETTER_LIMIT; letter++)
        if (letter->is_sent && chance(world, letter->is_orphan ? 40 : 2))
            deliver(world, letter);
    for (int i = 0; i < PROXIES; i++) {
        if (world->proxies[i].is_frozen || chance(world, 2))
            continue;
        world->proxies[i].applied = world->stored->epoch;
        world->proxies[i].roll_call = world->stored->roll_call;
        if (world->stored->switch_step == SWITCH_HOLDING &&
            world->now_ms - world->step_ms > CANCEL_MS)
            world_apply(world, &(struct manoeuvre){.kind = MANOEUVRE_UNDO});
    }
    for (int i = 0; i < NODES; i++) {
        if (!world->leader.is_waiting[i] && chance(world, 2))
            leader_see_node(world, i);
        if (chance(world, 2))
            leader_see_server(world, i);
    }
    if (chance(world, 2))
        leader_poll(world);
    if (world->stored->switch_step != SWITCH_NONE)
        leader_decide(world);
}

static inline struct world *world_new(unsigned seed)
{
    struct world *world = memory_new(1, sizeof(*world));
    world->seed = seed;
    world->now_ms = 1;
    world->stored = topology_new();
    for (int group = 0; group < GROUPS; group++) {
        struct topology_server servers[GROUP_SIZE] = {0};
        for (int i = 0; i < GROUP_SIZE; i++) {
            int number = group * GROUP_SIZE + i;
            struct error error;
            assert_true(address_from_parts(&servers[i].address, "10.0.0.1", 7000 + number, &error));
            assert_true(address_from_parts(&servers[i].node, "10.0.0.1", 7050 + number, &error));
            memset(servers[i].node_id, 'a' + number, CLUSTER_ID_LENGTH);
        }
        topology_add_group(world->stored, group + 1, servers, GROUP_SIZE);
    }
    topology_spread_slots(world->stored);
    leader_replace(world);
    return world;
}

static inline void world_free(struct world *world)
{
    leader_clear(&world->leader);
    topology_release(world->stored);
    free(world);
}
