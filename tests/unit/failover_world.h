/* One group's servers and two proxies, as far as failover can tell them from real ones. Time
 * passes in ticks, and a seed decides what is late. */
#pragma once

#include "dashboard/failover/regent.h"
#include "tests/unit/scratch.h"

enum {
    MOST_SERVERS = 4,
    PROXIES = 2,
    MOST_WRITES = 20000,
    TICK_MS = 10,
    FIRST_PORT = 7000,
    NOBODY = -1,
};

/* An offset counts writes. */
struct model_server {
    bool is_dead, is_frozen, is_cut_off, is_master, link_up, has_backlog;
    int run, history, source, priority;
    int64_t unlinked_ms; /* 0 if its link has never been up */
    uint64_t marker;
    int length;
    int writes[MOST_WRITES];
};

struct model_proxy {
    struct topology *topology;
    uint64_t applied;
    bool is_frozen, is_cut_off;
    int server, run;                /* that it is connected to; run 0 for none */
    int write, offset;              /* that awaits its answer; write 0 for none */
    int64_t since_ms[MOST_SERVERS]; /* when each server fell silent; 0 if it answers */
    bool has_lost[MOST_SERVERS];
    uint64_t roll_call;
};

struct world {
    unsigned seed;
    int64_t now_ms, down_after_ms;
    int count, last_id, last_write;
    struct topology *stored;
    struct model_server servers[MOST_SERVERS];
    struct model_proxy proxies[PROXIES];
    int answered_count;
    int answered[MOST_WRITES];
};

static inline bool world_chance(struct world *world, int percent)
{
    return rand_r(&world->seed) % 100 < percent;
}

static inline int world_number(const struct address *address)
{
    return address->port - FIRST_PORT;
}

static inline int world_master(const struct topology *topology)
{
    return world_number(topology_master(&topology->groups[0]));
}

static inline bool world_reaches(const struct model_server *server, bool is_cut_off)
{
    return !server->is_dead && !server->is_frozen && server->is_cut_off == is_cut_off;
}

static inline void world_boot(struct world *world, struct model_server *server, bool keeps_data)
{
    server->is_dead = server->is_master = server->link_up = server->has_backlog = false;
    server->run = ++world->last_id;
    server->history = ++world->last_id;
    server->source = NOBODY;
    server->unlinked_ms = 0;
    server->marker = 0;
    server->length = keeps_data ? server->length : 0;
}

static inline void world_unlink(const struct world *world, struct model_server *server)
{
    if (server->link_up)
        server->unlinked_ms = world->now_ms;
    server->link_up = false;
}

static inline void world_replicaof(struct world *world, int number, int source, bool is_master)
{
    struct model_server *server = &world->servers[number];
    world_unlink(world, server);
    if (is_master) {
        server->history = ++world->last_id;
        server->unlinked_ms = 0;
    }
    server->source = source;
    server->is_master = is_master;
    for (int i = 0; i < world->count; i++)
        if (world->servers[i].source == number)
            world_unlink(world, &world->servers[i]);
    for (int i = 0; i < PROXIES && !is_master; i++)
        if (world->proxies[i].server == number)
            world->proxies[i].run = 0;
}

static inline void world_replicate(struct world *world, struct model_server *server)
{
    if (server->is_dead || server->is_frozen || server->source == NOBODY)
        return;
    struct model_server *source = &world->servers[server->source];
    if (source->is_dead || !source->is_master)
        world_unlink(world, server);
    if (!source->is_master || !world_reaches(source, server->is_cut_off))
        return;
    if (!server->link_up && world_chance(world, 20)) {
        server->link_up = server->has_backlog = source->has_backlog = true;
        server->history = source->history;
        server->length = source->length;
        memcpy(server->writes, source->writes, source->length * sizeof(int));
    }
    for (; server->link_up && server->length < source->length && world_chance(world, 60);
         server->length++)
        server->writes[server->length] = source->writes[server->length];
}

static inline struct server_info world_info(const struct world *world, int number)
{
    const struct model_server *server = &world->servers[number];
    struct server_info info = {
        .is_master = server->is_master,
        .keys = server->length,
        .offset = server->length,
        .has_backlog = server->has_backlog,
        .master_host = "db",
        .master_port = server->source == NOBODY ? 0 : FIRST_PORT + server->source,
        .link_up = server->link_up,
        .link_down_s = server->unlinked_ms ? (world->now_ms - server->unlinked_ms) / 1000 : -1,
        .priority = server->is_master ? 0 : server->priority};
    snprintf(info.run_id, sizeof(info.run_id), "run%d", server->run);
    snprintf(info.history, sizeof(info.history), "history%d", server->history);
    return info;
}

static inline void world_witness(struct world *world, struct model_proxy *proxy)
{
    for (int i = 0; i < world->count; i++) {
        const struct model_server *server = &world->servers[i];
        if (world_reaches(server, proxy->is_cut_off))
            proxy->since_ms[i] = 0;
        else if (!proxy->since_ms[i])
            proxy->since_ms[i] = world->now_ms;
        if (!proxy->is_cut_off)
            proxy->has_lost[i] =
                server->is_dead ||
                (proxy->since_ms[i] && world->now_ms - proxy->since_ms[i] > world->down_after_ms);
    }
}

/* As WAIT does, it counts any replica. */
static inline void world_answer(struct world *world, struct model_proxy *proxy)
{
    const struct model_server *master = &world->servers[proxy->server];
    size_t copies = 0;
    for (int i = 0; i < world->count; i++) {
        const struct model_server *server = &world->servers[i];
        copies += server->source == proxy->server && server->link_up &&
                  server->history == master->history && server->length >= proxy->offset &&
                  world_reaches(server, master->is_cut_off);
    }
    if (copies >= topology_count_sync(&proxy->topology->groups[0], SYNC_JOINING)) {
        world->answered[world->answered_count++] = proxy->write;
        proxy->write = 0;
    }
}

static inline void world_relay(struct world *world, struct model_proxy *proxy)
{
    if (proxy->is_frozen)
        return;
    if (!proxy->is_cut_off && world_chance(world, 25)) {
        topology_release(proxy->topology);
        proxy->topology = topology_retain(world->stored);
        proxy->roll_call = world->stored->roll_call;
    }
    world_witness(world, proxy);
    int number = world_master(proxy->topology);
    struct model_server *master = &world->servers[number];
    if (number != proxy->server || master->is_dead || master->run != proxy->run)
        proxy->run = proxy->write = 0;
    bool is_held = proxy->topology->groups[0].failover == FAILOVER_HOLDING;
    if (!proxy->is_cut_off && !(is_held && proxy->write))
        proxy->applied = proxy->topology->epoch;
    if (!world_reaches(master, proxy->is_cut_off))
        return;
    if (!proxy->run && master->is_master && master->marker <= proxy->topology->epoch) {
        proxy->server = number;
        proxy->run = master->run;
    }
    if (proxy->run && !proxy->write && !is_held && world_chance(world, 30)) {
        assert_true(world->last_write < MOST_WRITES - 1);
        proxy->write = master->writes[master->length++] = ++world->last_write;
        proxy->offset = master->length;
    }
    if (proxy->write && world_chance(world, 70))
        world_answer(world, proxy);
}

static inline void world_tick(struct world *world)
{
    world->now_ms += TICK_MS;
    for (int i = 0; i < world->count; i++)
        world_replicate(world, &world->servers[i]);
    for (int i = 0; i < PROXIES; i++)
        world_relay(world, &world->proxies[i]);
}

static inline struct world *world_new(unsigned seed, int count, const char *write_acks)
{
    struct world *world = memory_new(1, sizeof(*world));
    world->seed = seed;
    world->now_ms = 1000000;
    world->down_after_ms = 1000;
    world->count = count;
    struct error error;
    struct topology_server servers[MOST_SERVERS] = {0};
    for (int i = 0; i < count; i++) {
        assert_true(address_from_parts(&servers[i].address, "db", FIRST_PORT + i, &error));
        world->servers[i].priority = 100;
        world_boot(world, &world->servers[i], false);
    }
    world->stored = topology_new();
    topology_add_group(world->stored, 1, servers, count);
    assert_true(settings_set(world->stored->settings, "write-acks", write_acks, &error));
    for (int i = 0; i < PROXIES; i++)
        world->proxies[i].topology = topology_retain(world->stored);
    return world;
}

static inline void world_free(struct world *world)
{
    for (int i = 0; i < PROXIES; i++)
        topology_release(world->proxies[i].topology);
    topology_release(world->stored);
    free(world);
}

/* How many answered writes the topology's master lacks. */
static inline int world_count_lost(const struct world *world)
{
    const struct model_server *master = &world->servers[world_master(world->stored)];
    bool *has = memory_new(MOST_WRITES, sizeof(bool));
    int lost = 0;
    for (int i = 0; i < master->length; i++)
        has[master->writes[i]] = true;
    for (int i = 0; i < world->answered_count; i++)
        lost += !has[world->answered[i]];
    free(has);
    return lost;
}
