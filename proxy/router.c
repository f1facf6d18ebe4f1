#include "proxy/router.h"

struct router_member {
    struct backend *backend;
    bool in_topology;
};

static struct backend *enlist(struct router *router, const struct address *master)
{
    for (size_t index = 0; index < router->member_count; index++) {
        struct router_member *member = &router->members[index];
        if (address_equal(backend_address(member->backend), master)) {
            member->in_topology = true;
            return member->backend;
        }
    }
    struct backend *backend = backend_new(router->relay, master);
    router->members =
        memory_resize(router->members, router->member_count + 1, sizeof(*router->members));
    router->members[router->member_count++] =
        (struct router_member){.backend = backend, .in_topology = true};
    return backend;
}

/* Compares the present routes with the next ones. */
static void note_lost_slots(struct router *router, const struct topology *next,
                            struct backend **next_backends)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t group = router->topology->owners[slot];
        if (!router->marks[group] && router->backends[group] != next_backends[next->owners[slot]]) {
            router->marks[group] = 1;
            backend_outdate(router->backends[group]);
            router->relay->routing++;
        }
    }
}

static void release_routes(struct router *router)
{
    topology_release(router->topology);
    free(router->backends);
    free(router->marks);
}

void router_apply(struct router *router, struct topology *topology)
{
    for (size_t index = 0; index < router->member_count; index++)
        router->members[index].in_topology = false;
    struct backend **backends = memory_new(topology->group_count, sizeof(struct backend *));
    for (size_t group = 0; group < topology->group_count; group++)
        backends[group] = enlist(router, topology_master(&topology->groups[group]));
    if (router->topology)
        note_lost_slots(router, topology, backends);

    release_routes(router);
    router->topology = topology;
    router->backends = backends;
    router->marks = memory_new(topology->group_count, sizeof(*router->marks));
    router->settling = true;
    router->relay->guarded = *settings_text(topology->settings, SETTING_PASSWORD) != '\0';

    /* A former master without slots has been sent commands too, such as FLUSHALL. */
    for (size_t index = 0; index < router->member_count; index++)
        if (!router->members[index].in_topology)
            backend_outdate(router->members[index].backend);
}

bool router_settle(struct router *router)
{
    router->settling = false;
    size_t kept = 0;
    for (size_t index = 0; index < router->member_count; index++) {
        struct router_member member = router->members[index];
        bool is_done = !backend_has_outdated_requests(member.backend);
        router->settling |= !is_done;
        if (is_done && !member.in_topology)
            backend_free(member.backend);
        else
            router->members[kept++] = member;
    }
    router->member_count = kept;
    return !router->settling;
}

void router_clear(struct router *router)
{
    for (size_t index = 0; index < router->member_count; index++)
        backend_free(router->members[index].backend);
    free(router->members);
    release_routes(router);
    *router = (struct router){0};
}

struct backend *router_any(const struct router *router)
{
    for (size_t group = 0; group < router->topology->group_count; group++)
        if (backend_is_connected(router->backends[group]))
            return router->backends[group];
    return router->backends[0];
}
