#include "dashboard/mirror/mirror.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/mirror/reflection.h"

enum {
    GATHERING_MS = 10, /* for other nodes' answers, between two looks */
    HURRY_MS = 500,
    DOUBT_MS = 500,    /* for which the last map stands, as the nodes pass from one to the next */
    CALM_MS = 700,     /* with no slot moving, after which a reshard is taken to have ended */
    RESHARD_MS = 5000, /* between epochs, while it has not */
    EMPTY_GROUP_MS = 3000,
    RETRY_MS = 1000,
};

struct mirror {
    const struct office *office;
    struct node_source source;
    struct event *timer;
    struct consensus_memory memory;
    struct cluster_map *map; /* or NULL */
    struct error doubt;      /* why there is none */
    int64_t doubted_ms;      /* since when none has been found; or 0 */
    int64_t slots_ms;        /* when its owners last changed */
    int64_t epoch_ms;        /* when the topology came, or a pause ended */
    int64_t differs_ms;      /* since when that has differed from it; or 0 */
    int64_t hurried_ms, next_edit_ms;
    unsigned pauses;
    bool is_editing;
};

static const struct node_view *find_view(void *context, const struct address *node)
{
    return fleet_view(context, node);
}

static void drop_map(struct mirror *mirror)
{
    cluster_map_free(mirror->map);
    mirror->map = NULL;
    mirror->differs_ms = 0;
}

static void pass_on_flags(const struct mirror *mirror)
{
    const struct topology *topology = mirror->office->topology;
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            const struct topology_server *server = &topology->groups[i].servers[j];
            struct node_view *view = fleet_view(mirror->office->fleet, &server->node);
            const struct cluster_node *node =
                mirror->map ? cluster_map_find(mirror->map, server->node_id) : NULL;
            if (view)
                view->bus_flags = node ? node->flags & (CLUSTER_SUSPECT | CLUSTER_FAILED) : 0;
        }
    }
}

static struct cluster_map *find_map(struct mirror *mirror, int64_t since_ms)
{
    return consensus_find(mirror->office->topology, &mirror->source, since_ms, &mirror->memory,
                          &mirror->doubt);
}

/* Returns whether the map is from after the last epoch. An older one will do for the status. */
static bool consult(struct mirror *mirror, int64_t now_ms)
{
    struct cluster_map *fresh = find_map(mirror, mirror->epoch_ms);
    struct cluster_map *map = fresh ? fresh : find_map(mirror, 0);
    if (map) {
        if (!mirror->map || memcmp(map->owners, mirror->map->owners, sizeof(map->owners)) != 0)
            mirror->slots_ms = now_ms;
        cluster_map_free(mirror->map);
        mirror->map = map;
        mirror->doubted_ms = 0;
    } else if (!mirror->doubted_ms) {
        mirror->doubted_ms = now_ms;
    } else if (mirror->map && now_ms - mirror->doubted_ms > DOUBT_MS) {
        log_warning("the bus cannot be mirrored: %s", mirror->doubt.text);
        drop_map(mirror);
    }
    pass_on_flags(mirror);
    return fresh;
}

static bool may_copy(const struct mirror *mirror)
{
    const struct office *office = mirror->office;
    return mirror->pauses == 0 && office->leading && office->topology->mode == TOPOLOGY_NATIVE &&
           office->topology->switch_step == SWITCH_NONE;
}

static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    struct mirror *mirror = context;
    return may_copy(mirror) && draft->epoch == mirror->office->topology->epoch &&
                   consult(mirror, clock_now_ms()) &&
                   reflection_apply(draft, mirror->map, &mirror->source) != REFLECTED_NOTHING
               ? EDIT_MADE
               : EDIT_NEEDLESS;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    struct mirror *mirror = context;
    mirror->is_editing = false;
    if (outcome == EDIT_MADE) {
        log_info("epoch %" PRIu64 " mirrors a change on the bus", epoch);
        mirror->differs_ms = 0;
    } else if (outcome != EDIT_NEEDLESS) {
        log_write(outcome == EDIT_REFUSED ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
                  "a change on the bus was not stored: %s", reason);
        mirror->next_edit_ms = clock_now_ms() + RETRY_MS;
    }
}

static bool is_due(const struct mirror *mirror, enum reflection_change change, int64_t now_ms)
{
    int64_t waited_ms = now_ms - mirror->differs_ms;
    if (change >= REFLECTED_SERVERS || now_ms - mirror->hurried_ms < HURRY_MS)
        return true;
    if (change == REFLECTED_EMPTY_GROUP)
        return waited_ms >= EMPTY_GROUP_MS;
    return now_ms - mirror->slots_ms >= CALM_MS || waited_ms >= RESHARD_MS;
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct mirror *mirror = context;
    const struct office *office = mirror->office;
    int64_t now_ms = clock_now_ms();
    if (office->topology->mode != TOPOLOGY_NATIVE || !consult(mirror, now_ms) ||
        !may_copy(mirror) || mirror->is_editing)
        return;
    struct topology *draft = topology_copy(office->topology);
    enum reflection_change change = reflection_apply(draft, mirror->map, &mirror->source);
    topology_release(draft);
    if (change == REFLECTED_NOTHING || !mirror->differs_ms)
        mirror->differs_ms = change == REFLECTED_NOTHING ? 0 : now_ms;
    if (mirror->differs_ms && is_due(mirror, change, now_ms) && now_ms >= mirror->next_edit_ms) {
        mirror->is_editing = true;
        editor_submit(office->editor, edit, on_edited, mirror);
    }
}

void mirror_wake(struct mirror *mirror)
{
    const struct topology *topology = mirror->office->topology;
    if (topology && topology->mode == TOPOLOGY_NATIVE && !evtimer_pending(mirror->timer, NULL))
        timer_start(mirror->timer, GATHERING_MS + (int64_t)topology->group_count);
}

void mirror_hurry(struct mirror *mirror)
{
    mirror->hurried_ms = clock_now_ms();
    fleet_hurry(mirror->office->fleet);
}

void mirror_pause(struct mirror *mirror)
{
    mirror->pauses++;
}

void mirror_resume(struct mirror *mirror)
{
    mirror->pauses--;
    mirror->epoch_ms = clock_now_ms() + 1;
    fleet_hurry(mirror->office->fleet);
}

void mirror_follow_topology(struct mirror *mirror)
{
    mirror->epoch_ms = clock_now_ms();
    if (mirror->office->topology->mode == TOPOLOGY_NATIVE)
        return;
    mirror->memory = (struct consensus_memory){0};
    drop_map(mirror);
    pass_on_flags(mirror);
}

const struct cluster_map *mirror_map(const struct mirror *mirror)
{
    return mirror->map;
}

static bool is_listed(const struct topology *topology, const struct cluster_node *node)
{
    for (size_t i = 0; i < topology->group_count; i++)
        if (strcmp(topology->groups[i].servers[0].node_id, node->id) == 0)
            return true;
    return false;
}

bool mirror_is_sound(const struct mirror *mirror, struct error *reason)
{
    const struct topology *topology = mirror->office->topology;
    const struct cluster_map *map = mirror->map;
    if (topology->mode != TOPOLOGY_NATIVE)
        return true;
    if (!map)
        return error_set(reason, "the groups and slots may be out of date: %s", mirror->doubt.text);
    unsigned unowned = SLOT_COUNT;
    for (size_t i = 0; i < map->node_count; i++) {
        unowned -= map->nodes[i].slot_count;
        if (map->nodes[i].slot_count > 0 && !is_listed(topology, &map->nodes[i]))
            return error_set(reason, "node %s at %s has slots, and is not yet a group's master",
                             map->nodes[i].id,
                             map->nodes[i].address.port ? map->nodes[i].address.text
                                                        : "no address");
    }
    return unowned == 0 || error_set(reason, "%u slot%s no owner; run redis-cli --cluster fix",
                                     unowned, unowned == 1 ? " has" : "s have");
}

struct mirror *mirror_new(const struct office *office)
{
    struct mirror *mirror = memory_new(1, sizeof(*mirror));
    mirror->office = office;
    mirror->source = (struct node_source){find_view, office->fleet};
    mirror->timer = memory_require(evtimer_new(store_base(office->store), on_timer, mirror));
    error_format(&mirror->doubt, "the nodes have not been asked yet");
    return mirror;
}

void mirror_free(struct mirror *mirror)
{
    cluster_map_free(mirror->map);
    event_free(mirror->timer);
    free(mirror);
}
