/* POST /api/v1/groups and POST /api/v1/groups/ID/servers. */
#include <limits.h>

#include "common/memory.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/membership/adoption.h"
#include "dashboard/membership/enlistment.h"
#include "dashboard/membership/mission.h"
#include "dashboard/membership/recognition.h"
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
    struct topology *topology; /* in native mode: the one that a mission goes by */
    bool is_enlisted;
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

static amendment_function add_servers;

static void start_mission(struct exchange *exchange, mission_work *work, mission_callback *callback)
{
    struct joining *joining = exchange->state;
    topology_release(joining->topology);
    joining->topology = topology_retain(exchange->dashboard->topology);
    exchange_own(exchange,
                 mission_start(store_base(exchange->dashboard->store), work, callback, exchange),
                 mission_free);
}

static bool enlist(void *exchange, const struct halt *halt, struct error *error)
{
    struct joining *joining = ((struct exchange *)exchange)->state;
    const struct topology_group *group = topology_find_group(joining->topology, joining->group);
    return (group || !joining->group || error_set(error, "group %d has gone", joining->group)) &&
           enlistment_run(joining->topology, group, joining->servers, joining->count, halt, error);
}

static void on_enlisted(void *context, const char *failure)
{
    struct exchange *exchange = context;
    ((struct joining *)exchange->state)->is_enlisted = !failure;
    if (failure)
        exchange_fail(exchange, HTTP_CONFLICT, "%s", failure);
    else
        amendment_submit(exchange, add_servers);
}

/* The mirror would make a group of a replica that has met the others but follows none yet. */
static void start_enlisting(struct amendment *amendment)
{
    exchange_pause_mirror(amendment->exchange);
    start_mission(amendment->exchange, enlist, on_enlisted);
}

static enum edit_outcome add_servers(struct amendment *amendment)
{
    const struct joining *joining = amendment->exchange->state;
    struct topology_group *group =
        joining->group ? amendment_find_group(amendment, joining->group) : NULL;
    if (joining->group && !group)
        return EDIT_REFUSED;
    json_t *names = memory_require(json_array());
    for (size_t i = 0; i < joining->count; i++)
        json_array_append_new(names, json_string(joining->servers[i].address.text));
    json_object_set_new(amendment->answer, "servers", names);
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
    if (joining->topology && !joining->is_enlisted) {
        amendment->sequel = start_enlisting;
        return EDIT_NEEDLESS;
    }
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

/* One that is listed is not asked, as it may be down. */
static bool recognise(void *exchange, const struct halt *halt, struct error *error)
{
    struct joining *joining = ((struct exchange *)exchange)->state;
    for (size_t i = 0; i < joining->count; i++) {
        struct address given = joining->servers[i].address;
        if (!seat_find(joining->topology, &given).group &&
            !recognition_run(&given, halt, &joining->servers[i], &(struct node_status){0}, error))
            return error_set(error, "cannot adopt %s: %s", given.text, error->text);
    }
    return true;
}

static void on_recognised(void *exchange, const char *failure)
{
    if (failure)
        exchange_fail(exchange, HTTP_CONFLICT, "%s", failure);
    else
        interview(exchange);
}

static void release_topology(void *joining)
{
    topology_release(((struct joining *)joining)->topology);
}

static void begin_joining(struct exchange *exchange)
{
    struct joining *joining = exchange->state;
    for (size_t i = 0; i < joining->count; i++)
        seat_name_server(exchange->dashboard->topology, &joining->servers[i].address);
    exchange_own(exchange, joining, release_topology);
    if (exchange->mode == TOPOLOGY_NATIVE)
        start_mission(exchange, recognise, on_recognised);
    else
        interview(exchange);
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
        begin_joining(exchange);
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
        begin_joining(exchange);
    else
        exchange_fail(exchange, HTTP_BADREQUEST, "\"server\": %s", error.text);
}
