/* POST /api/v1/groups, POST /api/v1/groups/ID/servers and PUT /api/v1/groups/ID/weight. */
#include <limits.h>

#include "common/memory.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/membership/adoption.h"
#include "dashboard/membership/seat.h"

enum {
    NO_WEIGHT = -1
};

struct joining {
    int group; /* 0 for a new one */
    int weight;
    size_t count;
    struct topology_server servers[ADOPTION_SERVER_LIMIT];
    struct adoption *adoption; /* NULL if the servers were not interviewed */
};

/* The group that is already as the request would make it, or NULL. */
static const struct topology_group *find_done(const struct joining *joining,
                                              const struct topology *topology)
{
    struct seat first = seat_find(topology, &joining->servers[0].address);
    if (!first.group)
        return NULL;
    if (joining->group)
        return first.group->id == joining->group && first.index > 0 ? first.group : NULL;
    for (size_t i = 1; i < joining->count; i++)
        if (seat_find(topology, &joining->servers[i].address).group != first.group)
            return NULL;
    bool same = first.index == 0 && first.group->server_count == joining->count &&
                (joining->weight == NO_WEIGHT || joining->weight == first.group->weight);
    return same ? first.group : NULL;
}

static bool check_unlisted(const struct joining *joining, const struct topology *topology,
                           struct error *error)
{
    for (size_t i = 0; i < joining->count; i++) {
        struct seat seat = seat_find(topology, &joining->servers[i].address);
        if (seat.group)
            return error_set(error, "cannot adopt %s: it is already in group %d, as %s",
                             joining->servers[i].address.text, seat.group->id,
                             seat.index == 0 ? "its master" : "a replica");
    }
    return true;
}

static enum edit_outcome add_group(struct amendment *amendment, const struct joining *joining)
{
    struct topology *draft = amendment->draft;
    if (draft->group_count == TOPOLOGY_GROUP_LIMIT || draft->last_group == INT_MAX)
        return amendment_refuse(amendment, HTTP_CONFLICT, "the cluster can have no more groups");
    topology_add_group(draft, draft->last_group + 1, joining->servers, joining->count);
    struct topology_group *group = &draft->groups[draft->group_count - 1];
    if (joining->weight != NO_WEIGHT)
        group->weight = joining->weight;
    /* A stale proxy may know the master's address as that of a group that was removed. */
    group->fence = draft->epoch + 1;
    json_object_set_new(amendment->answer, "group", json_integer(group->id));
    return amendment_made(amendment, "adds group %d, with master %s", group->id,
                          topology_master(group)->text);
}

static enum edit_outcome add_servers(struct amendment *amendment)
{
    const struct joining *joining = amendment->exchange->state;
    struct topology_group *group =
        joining->group ? amendment_find_group(amendment, joining->group) : NULL;
    if (joining->group && !group)
        return EDIT_REFUSED;
    const struct topology_group *done = find_done(joining, amendment->draft);
    if (done) {
        json_object_set_new(amendment->answer, "group", json_integer(done->id));
        return EDIT_NEEDLESS;
    }
    struct error error;
    if (!check_unlisted(joining, amendment->draft, &error) ||
        (joining->adoption && !adoption_check(joining->adoption, &error)))
        return amendment_refuse(amendment, HTTP_CONFLICT, "%s", error.text);
    if (!joining->adoption)
        return amendment_refuse(amendment, HTTP_SERVUNAVAIL,
                                "the topology has just changed; try again");
    if (!group)
        return add_group(amendment, joining);

    group->servers =
        memory_resize(group->servers, group->server_count + 1, sizeof(*group->servers));
    group->servers[group->server_count++] = joining->servers[0];
    json_object_set_new(amendment->answer, "group", json_integer(group->id));
    return amendment_made(amendment, "adds replica %s to group %d",
                          joining->servers[0].address.text, group->id);
}

static void on_interviewed(void *exchange)
{
    amendment_submit(exchange, add_servers);
}

static void free_adoption(void *adoption)
{
    adoption_free(adoption);
}

static void interview(struct exchange *exchange)
{
    struct joining *joining = exchange->state;
    const struct topology *topology = exchange->dashboard->topology;
    const struct topology_group *group = topology_find_group(topology, joining->group);
    struct error ignored;
    if ((joining->group && !group) || !check_unlisted(joining, topology, &ignored)) {
        amendment_submit(exchange, add_servers);
        return;
    }
    joining->adoption = adoption_start(exchange->dashboard, group, joining->servers, joining->count,
                                       on_interviewed, exchange);
    exchange_own(exchange, joining->adoption, free_adoption);
}

static bool take_server(struct joining *joining, const json_t *text, struct error *error)
{
    struct address *address = &joining->servers[joining->count].address;
    if (!json_is_string(text))
        return error_set(error, "a server must be a string, like \"10.0.0.1:6379\"");
    if (!address_parse(address, json_string_value(text), error))
        return false;
    for (size_t i = 0; i < joining->count; i++)
        if (address_equal(&joining->servers[i].address, address))
            return error_set(error, "%s is named twice; name each server once", address->text);
    joining->count++;
    return true;
}

void handle_groups_post(struct exchange *exchange)
{
    struct joining *joining = exchange_new_state(exchange, sizeof(*joining));
    joining->weight = NO_WEIGHT;
    if (!input_object(exchange, (const char *[]){"servers", "weight", NULL}) ||
        (json_object_get(exchange->body, "weight") &&
         !input_integer(exchange, "weight", 0, TOPOLOGY_WEIGHT_LIMIT, &joining->weight)))
        return;
    const json_t *servers = json_object_get(exchange->body, "servers");
    struct error error;
    bool valid =
        (json_array_size(servers) > 0 && json_array_size(servers) <= ADOPTION_SERVER_LIMIT) ||
        error_set(&error, "\"servers\" must list 1 to %d addresses, the master's first",
                  ADOPTION_SERVER_LIMIT);
    for (size_t i = 0; valid && i < json_array_size(servers); i++)
        valid = take_server(joining, json_array_get(servers, i), &error);
    if (valid)
        interview(exchange);
    else
        exchange_fail(exchange, HTTP_BADREQUEST, "%s", error.text);
}

void handle_servers_post(struct exchange *exchange)
{
    struct joining *joining = exchange_new_state(exchange, sizeof(*joining));
    if (!input_path_group(exchange, &joining->group) ||
        !input_object(exchange, (const char *[]){"server", NULL}))
        return;
    struct error error;
    if (take_server(joining, json_object_get(exchange->body, "server"), &error))
        interview(exchange);
    else
        exchange_fail(exchange, HTTP_BADREQUEST, "\"server\": %s", error.text);
}

struct weighting {
    int group, weight;
};

static enum edit_outcome set_weight(struct amendment *amendment)
{
    const struct weighting *weighting = amendment->exchange->state;
    struct topology_group *group = amendment_find_group(amendment, weighting->group);
    if (!group)
        return EDIT_REFUSED;
    if (group->weight == weighting->weight)
        return EDIT_NEEDLESS;
    group->weight = weighting->weight;
    return amendment_made(amendment, "gives group %d the weight %d", group->id, group->weight);
}

void handle_weight_put(struct exchange *exchange)
{
    struct weighting *weighting = exchange_new_state(exchange, sizeof(*weighting));
    if (input_path_group(exchange, &weighting->group) &&
        input_object(exchange, (const char *[]){"weight", NULL}) &&
        input_integer(exchange, "weight", 0, TOPOLOGY_WEIGHT_LIMIT, &weighting->weight))
        amendment_submit(exchange, set_weight);
}
