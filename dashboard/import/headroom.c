#include "dashboard/import/headroom.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/scratch.h"
#include "common/settings/settings.h"
#include "dashboard/plan/slot_set.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/receiver.h"

#define REPORT "return redis.call('INFO', 'memory', 'replication')"
#define REMEDY "raise maxmemory, or add groups"

struct headroom_group {
    int id;
    int database; /* in which `slot` leads to it; -1 if no key does */
    unsigned slot;
    char history[64];
    int64_t room, expected;
    size_t unchecked; /* written since `room` was read */
};

void headroom_init(struct headroom *headroom, struct outlet *outlet, uint64_t sharded_databases)
{
    headroom->outlet = outlet;
    headroom->sharded_databases = sharded_databases;
    headroom->evicted_keys = -1;
}

void headroom_clear(struct headroom *headroom)
{
    free(headroom->groups);
    headroom->groups = NULL;
}

static bool is_sharded(const struct headroom *headroom, int database)
{
    return database <= SETTING_LAST_SHARDED_DATABASE && headroom->sharded_databases >> database & 1;
}

unsigned headroom_slot(const struct headroom *headroom, struct stored_key key)
{
    return is_sharded(headroom, key.database) ? slot_of_key(key.name)
                                              : slot_of_database(key.database);
}

static struct headroom_group *group_of(const struct headroom *headroom, struct stored_key key)
{
    return &headroom->groups[headroom->owners[headroom_slot(headroom, key)]];
}

static bool measure(struct headroom *headroom, struct headroom_group *group, struct error *error)
{
    if (!outlet_enter(headroom->outlet, group->database, error))
        return false;
    struct channel *channel = headroom->outlet->channel;
    struct scratch_name name = scratch_name(group->slot, "import", 0);
    struct slice info = channel_ask(channel, CHANNEL_COMMAND(slice_of("EVAL_RO"), slice_of(REPORT),
                                                             slice_of("1"), slice_of(name.text)))
                            .text;
    if (!channel_check(channel, error))
        return error_set(error, "cannot ask group %d for its memory: %s", group->id, error->text);
    struct slice history = listing_field(info, "master_replid");
    snprintf(group->history, sizeof(group->history), "%.*s", (int)history.length, history.data);
    group->room = receiver_room(info);
    group->unchecked = 0;
    return true;
}

static void place_group(struct headroom *headroom, size_t index, const json_t *description)
{
    struct headroom_group *group = &headroom->groups[index];
    group->id = (int)json_integer_value(json_object_get(description, "id"));
    group->database = -1;
    struct slot_set slots;
    if (!slot_set_from_json(&slots, json_object_get(description, "slots"), &(struct error){""}))
        return;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (slots.has[slot]) {
            headroom->owners[slot] = (uint16_t)index;
            group->slot = slot;
        }
    }
    for (int database = headroom->outlet->database_count; database-- > 0;)
        if (is_sharded(headroom, database) || slots.has[slot_of_database(database)])
            group->database = database;
}

bool headroom_map(struct headroom *headroom, const json_t *status, struct error *error)
{
    const json_t *groups = json_object_get(status, "groups");
    size_t count = json_array_size(groups);
    if (count == 0)
        return error_set(error, "the cluster has no group; add one");
    free(headroom->groups);
    headroom->groups = memory_new(count, sizeof(*headroom->groups));
    headroom->group_count = count;
    headroom->epoch = json_integer_value(json_object_get(status, "epoch"));
    memset(headroom->owners, 0, sizeof(headroom->owners));
    for (size_t i = 0; i < count; i++) {
        place_group(headroom, i, json_array_get(groups, i));
        if (headroom->groups[i].database >= 0 && !measure(headroom, &headroom->groups[i], error))
            return false;
    }
    return headroom_inspect(headroom, NULL, error);
}

bool headroom_knows_history(const struct headroom *headroom, struct slice history)
{
    for (size_t i = 0; i < headroom->group_count && history.length > 0; i++)
        if (slice_equal(history, slice_of(headroom->groups[i].history)))
            return true;
    return false;
}

void headroom_expect(struct headroom *headroom, struct stored_key key, size_t weight)
{
    group_of(headroom, key)->expected += (int64_t)weight;
}

static double in_mib(int64_t bytes)
{
    return (double)MAX(bytes, 0) / (double)MIB;
}

bool headroom_check(const struct headroom *headroom, int64_t unplaced, struct error *error)
{
    int64_t total = 0;
    for (size_t i = 0; i < headroom->group_count; i++) {
        const struct headroom_group *group = &headroom->groups[i];
        if (group->expected > MAX(group->room, 0))
            return error_set(
                error, "group %d would get about %.1f MiB, and has room for %.1f MiB; " REMEDY,
                group->id, in_mib(group->expected), in_mib(group->room));
        total += MIN(MAX(group->room, 0), INT64_MAX - total);
    }
    return unplaced <= total ||
           error_set(error, "it has about %.1f MiB, and the cluster has room for %.1f MiB; " REMEDY,
                     in_mib(unplaced), in_mib(total));
}

bool headroom_take(struct headroom *headroom, struct stored_key key, size_t weight,
                   struct error *error)
{
    if (!outlet_check_database(headroom->outlet, key.database, error))
        return false;
    struct headroom_group *group = group_of(headroom, key);
    if (receiver_is_room_in_doubt(group->room, group->unchecked + weight)) {
        if (!measure(headroom, group, error))
            return false;
        if ((int64_t)weight > group->room)
            return error_set(error, "group %d has no room for more keys; " REMEDY, group->id);
    }
    group->unchecked += weight;
    return true;
}

bool headroom_inspect(struct headroom *headroom, bool *is_outdated, struct error *error)
{
    if (!outlet_settle(headroom->outlet, error))
        return false;
    struct channel *channel = headroom->outlet->channel;
    struct slice info = channel_ask_line(channel, "INFO stats keyway").text;
    if (!channel_check(channel, error))
        return false;
    if (is_outdated)
        *is_outdated = listing_number(info, "keyway_epoch") > headroom->epoch;
    /* Clients write too, so no measure is trusted for long. */
    for (size_t i = 0; is_outdated && i < headroom->group_count; i++)
        if (headroom->groups[i].room < INT64_MAX)
            headroom->groups[i].room = 0;
    if (listing_number(info, "keyway_groups_left_out") > 0)
        return true;
    int64_t before = headroom->evicted_keys;
    headroom->evicted_keys = listing_number(info, "evicted_keys");
    return before < 0 || headroom->evicted_keys <= before ||
           error_set(error, "the cluster evicted %" PRId64 " keys during the import; " REMEDY,
                     headroom->evicted_keys - before);
}
