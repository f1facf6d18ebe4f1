#include "coord/topology.h"

#include <event2/util.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"

struct topology *topology_new(void)
{
    struct topology *topology = memory_new(1, sizeof(*topology));
    atomic_init(&topology->references, 1);
    unsigned char random[sizeof(topology->cluster_id) / 2];
    evutil_secure_rng_get_bytes(random, sizeof(random));
    for (size_t i = 0; i < sizeof(random); i++)
        snprintf(topology->cluster_id + 2 * i, 3, "%02x", random[i]);
    topology->epoch = 1;
    topology->mode = TOPOLOGY_PROXIED;
    topology->settings = settings_new(SCOPE_CLUSTER);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        topology->owners[slot] = TOPOLOGY_NO_OWNER;
        topology->moving[slot] = TOPOLOGY_NO_MOVE;
        topology->ages[slot] = TOPOLOGY_OLDEST;
    }
    return topology;
}

static void *copy_items(const void *items, size_t count, size_t size)
{
    void *copy = memory_new(count, size);
    return count > 0 ? memcpy(copy, items, count * size) : copy;
}

struct topology *topology_copy(const struct topology *topology)
{
    struct topology *copy = memory_new(1, sizeof(*copy));
    atomic_init(&copy->references, 1);
    size_t start = offsetof(struct topology, cluster_id);
    memcpy((char *)copy + start, (const char *)topology + start, sizeof(*copy) - start);
    copy->settings = settings_copy(topology->settings);
    copy->moves = copy_items(topology->moves, topology->move_count, sizeof(*copy->moves));
    copy->groups = copy_items(topology->groups, topology->group_count, sizeof(*copy->groups));
    for (size_t i = 0; i < copy->group_count; i++) {
        struct topology_group *group = &copy->groups[i];
        group->servers = copy_items(group->servers, group->server_count, sizeof(*group->servers));
    }
    return copy;
}

struct topology *topology_retain(struct topology *topology)
{
    atomic_fetch_add(&topology->references, 1);
    return topology;
}

void topology_release(struct topology *topology)
{
    if (!topology || atomic_fetch_sub(&topology->references, 1) > 1)
        return;
    for (size_t i = 0; i < topology->group_count; i++)
        free(topology->groups[i].servers);
    free(topology->groups);
    free(topology->moves);
    settings_free(topology->settings);
    free(topology);
}

void topology_add_group(struct topology *topology, int id, const struct topology_server *servers,
                        size_t server_count)
{
    struct topology_group group = {.id = id,
                                   .weight = TOPOLOGY_USUAL_WEIGHT,
                                   .least_age = TOPOLOGY_OLDEST,
                                   .server_count = server_count,
                                   .servers = copy_items(servers, server_count, sizeof(*servers))};
    topology->last_group = MAX(topology->last_group, id);
    topology->groups = memory_resize(topology->groups, topology->group_count + 1, sizeof(group));
    topology->groups[topology->group_count++] = group;
}

void topology_remove_group(struct topology *topology, const struct topology_group *group)
{
    size_t index = group - topology->groups;
    free(group->servers);
    memmove(&topology->groups[index], group + 1,
            (--topology->group_count - index) * sizeof(*group));
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        topology->owners[slot] -= topology->owners[slot] > index;
}

static int compare_group_id(const void *id, const void *group)
{
    int left = *(const int *)id, right = ((const struct topology_group *)group)->id;
    return (left > right) - (left < right);
}

struct topology_group *topology_find_group(const struct topology *topology, int id)
{
    return bsearch(&id, topology->groups, topology->group_count, sizeof(*topology->groups),
                   compare_group_id);
}

int *topology_group_ids(const struct topology *topology)
{
    int *ids = memory_new(topology->group_count + 1, sizeof(*ids));
    for (size_t i = 0; i < topology->group_count; i++)
        ids[i] = topology->groups[i].id;
    return ids;
}

void topology_spread_slots(struct topology *topology)
{
    size_t count = topology->group_count;
    size_t slot = 0;
    for (size_t i = 0; i < count; i++) {
        size_t nearest_boundary = ((i + 1) * SLOT_COUNT + count / 2) / count;
        while (slot < nearest_boundary)
            topology->owners[slot++] = (uint16_t)i;
    }
}

unsigned topology_run_end(const struct topology *topology, unsigned first)
{
    unsigned last = first;
    while (last + 1 < SLOT_COUNT && topology->owners[last + 1] == topology->owners[first])
        last++;
    return last;
}

const char *topology_mode_name(enum topology_mode mode)
{
    return mode == TOPOLOGY_NATIVE ? "native" : "proxied";
}

bool topology_mode_parse(struct slice name, enum topology_mode *mode)
{
    *mode = slice_is_word(name, topology_mode_name(TOPOLOGY_NATIVE)) ? TOPOLOGY_NATIVE
                                                                     : TOPOLOGY_PROXIED;
    return slice_is_word(name, topology_mode_name(*mode));
}

const char *topology_role_name(size_t server_index)
{
    return server_index == 0 ? "master" : "replica";
}

void topology_note_failure(char note[TOPOLOGY_FAILURE_SIZE], const char *failure)
{
    size_t length = strnlen(failure, TOPOLOGY_FAILURE_SIZE - 1);
    for (size_t i = 0; i < length; i++)
        note[i] = (char)(failure[i] >= ' ' && failure[i] <= '~' ? failure[i] : '?');
    note[length] = '\0';
}

struct listing {
    const char *address;
    int group_id;
};

static int compare_listings(const void *left_pointer, const void *right_pointer)
{
    const struct listing *left = left_pointer, *right = right_pointer;
    int order = strcmp(left->address, right->address);
    return order ? order : left->group_id - right->group_id;
}

static bool check_addresses(const struct topology *topology, struct error *error)
{
    size_t count = 0;
    for (size_t i = 0; i < topology->group_count; i++)
        count += topology->groups[i].server_count;
    struct listing *listings = memory_new(count, sizeof(*listings));
    struct listing *next = listings;
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        for (size_t j = 0; j < group->server_count; j++)
            *next++ = (struct listing){group->servers[j].address.text, group->id};
    }
    qsort(listings, count, sizeof(*listings), compare_listings);

    bool unique = true;
    for (size_t i = 1; unique && i < count; i++) {
        if (strcmp(listings[i - 1].address, listings[i].address) == 0)
            unique = error_set(error,
                               "server %s is listed twice, in group %d and in group %d; list "
                               "each server once",
                               listings[i].address, listings[i - 1].group_id, listings[i].group_id);
    }
    free(listings);
    return unique;
}

static bool check_nodes(const struct topology *topology, const struct topology_group *group,
                        struct error *error)
{
    for (size_t i = 0; i < group->server_count; i++) {
        const struct topology_server *server = &group->servers[i];
        if (topology->mode == TOPOLOGY_NATIVE && !topology_has_node(server))
            return error_set(error, "server %s has no \"node\", which native mode needs",
                             server->address.text);
        if (topology->mode == TOPOLOGY_PROXIED && server->is_stock)
            return error_set(error, "server %s is a stock cluster node, which needs native mode",
                             server->address.text);
    }
    return true;
}

bool topology_validate(const struct topology *topology, struct error *error)
{
    if (topology->group_count == 0 || topology->group_count > TOPOLOGY_GROUP_LIMIT)
        return error_set(error, "a topology must have 1 to %d groups", TOPOLOGY_GROUP_LIMIT);
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        if (i > 0 && group->id <= group[-1].id)
            return error_set(error, "group id %d is used twice; give each group its own",
                             group->id);
        if (group->server_count == 0)
            return error_set(error, "group %d has no master", group->id);
        if (!check_nodes(topology, group, error))
            return false;
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (topology->owners[slot] >= topology->group_count)
            return error_set(error, "slots %u-%u have no owner; give each slot to one group", slot,
                             topology_run_end(topology, slot));
    }
    return check_addresses(topology, error) && topology_validate_moves(topology, error);
}
