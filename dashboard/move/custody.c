#include "dashboard/move/custody.h"

#include "common/clock.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/envoy.h"

enum {
    SETTLE_PATIENCE_MS = 3000,
    POLL_MS = 10,
};

static bool settle(const struct errand *errand, struct channel *node, struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + SETTLE_PATIENCE_MS;
    for (struct reply reply; envoy_tell(node, &reply, error, "KEYWAY SETTLE");) {
        if (reply.number == 1)
            return true;
        if (clock_now_ms() >= deadline_ms)
            return error_set(error,
                             "node %s holds slots until the node that they were pledged to says "
                             "whether it took them; start that node, or remove its server",
                             channel_address(node)->text);
        if (!halt_sleep(&errand->halt, POLL_MS, error))
            break;
    }
    return false;
}

/* A node that deletes the keys of slots which it has lost would delete new copies too. */
static bool await_purge(const struct errand *errand, struct channel *node, struct error *error)
{
    for (struct reply reply; envoy_tell(node, &reply, error, "KEYWAY STATUS");) {
        if (!listing_number(reply.text, "purging"))
            return true;
        if (!halt_sleep(&errand->halt, POLL_MS, error))
            break;
    }
    return false;
}

/* The map of a group's master, once no move is undecided there. `is_away` says why there is none.
 */
static struct cluster_map *hear(const struct errand *errand, const struct topology_group *group,
                                bool *is_away, struct error *error)
{
    const struct topology_server *master = &group->servers[0];
    struct channel *node = envoy_open(&master->node, &errand->halt, error);
    bool is_settled = node && (master->is_stock ||
                               (settle(errand, node, error) && await_purge(errand, node, error)));
    struct cluster_map *map = is_settled ? envoy_read_map(node, error) : NULL;
    *is_away = !node || !channel_check(node, error);
    channel_free(node);
    if (!map || envoy_speaker(map)->flags & CLUSTER_MASTER)
        return map;
    cluster_map_free(map);
    error_format(error, "node %s is no longer the master of group %d", master->node.text,
                 group->id);
    return NULL;
}

static bool owns_all(const struct errand *errand, const struct cluster_map *map)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (errand_has_slot(errand, slot) && map->owners[slot] != map->myself)
            return false;
    return true;
}

/* Returns whether there were any. */
static bool spare_own_slots(struct errand *errand, const struct cluster_map *map)
{
    bool has_any = false;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (map->owners[slot] == map->myself) {
            has_any |= errand_has_slot(errand, slot);
            errand->part_of_slot[slot] = ERRAND_NO_PART;
        }
    }
    for (size_t i = 0; i < map->open_count; i++) {
        has_any |= errand_has_slot(errand, map->open[i].slot);
        errand->part_of_slot[map->open[i].slot] = ERRAND_NO_PART;
    }
    return has_any;
}

static bool check_uncommitted(struct errand *errand, const struct cluster_map *source,
                              const struct cluster_map *target, struct error *error)
{
    const struct errand_part *part = &errand->parts[0];
    bool has_strayed = (source && !owns_all(errand, source)) | spare_own_slots(errand, target);
    if (part->move->step == MOVE_UNDOING)
        return true;
    if (has_strayed)
        return error_set(error, "something else has moved some of the slots, or is moving them; "
                                "see redis-cli --cluster check, and send CLUSTER SETSLOT SLOT "
                                "STABLE to both nodes of a slot that was left open");
    if (!topology_has_stock(errand->source) && !topology_has_stock(part->target))
        return true;
    error_format(error, "a stock node has joined one of the groups; move the slots again");
    return errand_end(errand, ERRAND_REFUSED);
}

bool custody_review(struct errand *errand, bool *is_committed, struct error *error)
{
    const struct errand_part *part = &errand->parts[0];
    bool is_away;
    *is_committed = part->move->step == MOVE_CLEANING;
    struct cluster_map *target = *is_committed ? NULL : hear(errand, part->target, &is_away, error);
    if (!*is_committed && !target)
        return false;
    /* A waiting move has copied nothing, so it is not by this one that the target has the slots. */
    *is_committed = *is_committed || (part->move->step != MOVE_WAITING && owns_all(errand, target));
    struct cluster_map *source = hear(errand, errand->source, &is_away, error);
    bool goes_on = source || (is_away && part->move->step != MOVE_CLEANING);
    if (goes_on && !*is_committed)
        goes_on = check_uncommitted(errand, source, target, error);
    else if (source)
        spare_own_slots(errand, source);
    cluster_map_free(source);
    cluster_map_free(target);
    return goes_on;
}
