#include "dashboard/move/target.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/scratch.h"
#include "dashboard/move/durability.h"
#include "dashboard/move/sweep.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/receiver.h"

enum {
    REPLICA_PATIENCE_MS = 10000,
    LAST_WAIT_MS = 1000,
};

static const char *name_of(const struct target *target)
{
    return topology_master(target->part->target)->text;
}

static void read_room(struct target *target, struct slice info)
{
    target->room = receiver_room(info);
    target->unchecked = 0;
}

bool target_open(struct target *target, struct errand *errand, struct errand_part *part,
                 struct liaison *liaison, struct error *error)
{
    *target = (struct target){.errand = errand, .part = part};
    bias_init(&target->bias, errand->spool);
    target->channel = liaison_connect(liaison, topology_master(part->target), LIAISON_FIRST, error);
    if (!target->channel)
        return false;
    struct slice info = channel_ask_line(target->channel, "INFO").text;
    struct slice run = listing_field(info, "run_id");
    snprintf(part->target_run, sizeof(part->target_run), "%.*s", (int)run.length, run.data);
    target->snapshot_version = receiver_snapshot_version(info);
    target->is_unreplicated =
        !listing_number(info, "aof_enabled") && !listing_number(info, "repl_backlog_active");
    target->evicted_keys = listing_number(info, "evicted_keys");
    read_room(target, info);
    return channel_check(target->channel, error) &&
           durability_is_serving(target->channel, info, error);
}

void target_close(struct target *target)
{
    channel_free(target->channel);
    bias_clear(&target->bias);
    free(target->databases);
    *target = (struct target){0};
}

static bool check_memory(struct target *target, size_t weight, struct error *error)
{
    struct slice info = channel_ask_line(target->channel, "INFO memory stats").text;
    if (!channel_check(target->channel, error))
        return false;
    read_room(target, info);
    int64_t evicted = listing_number(info, "evicted_keys") - target->evicted_keys;
    if (evicted < 0) {
        error_format(error, "the statistics of server %s were reset, which could hide evictions",
                     name_of(target));
        return errand_end(target->errand, ERRAND_OVERTAKEN);
    }
    if (evicted > 0)
        error_format(error,
                     "server %s evicted %" PRId64 " keys during the move; raise its maxmemory",
                     name_of(target), evicted);
    else if (weight > 0 && (int64_t)weight > target->room)
        error_format(error,
                     "server %s has no room for the keys under its maxmemory; raise that, or move "
                     "fewer slots",
                     name_of(target));
    else
        return true;
    return errand_end(target->errand, ERRAND_REFUSED);
}

/* A flush that reaches the target but not the source, or reaches it later, takes this key too. */
static struct scratch_name witness_name(const struct target *target, int database)
{
    return scratch_name(target->part->slot, "move", database);
}

static void enter_database(struct target *target, int database)
{
    channel_select(target->channel, database);
    for (size_t i = target->database_count; i-- > 0;)
        if (target->databases[i] == database)
            return;
    target->databases = memory_resize(target->databases, target->database_count + 1, sizeof(int));
    target->databases[target->database_count++] = database;
    channel_post(target->channel,
                 CHANNEL_COMMAND(slice_of("SET"), slice_of(witness_name(target, database).text),
                                 slice_of("")));
}

bool target_write(struct target *target, int database, const struct slice *arguments, size_t count,
                  size_t weight, struct error *error)
{
    if (weight > 0 && receiver_is_room_in_doubt(target->room, target->unchecked + weight) &&
        !check_memory(target, weight, error))
        return false;
    target->unchecked += weight;
    enter_database(target, database);
    channel_post(target->channel, arguments, count);
    return channel_check(target->channel, error);
}

bool target_empty(struct target *target, int database, struct error *error)
{
    size_t kept = 0;
    for (size_t i = 0; i < target->database_count; i++)
        if (database != SWEEP_ALL && target->databases[i] != database)
            target->databases[kept++] = target->databases[i];
    target->database_count = kept;
    return sweep_search(target->errand, target->channel,
                        (int)(target->part - target->errand->parts), database, error);
}

bool target_await_copies(struct target *target, struct error *error)
{
    struct errand_part *part = target->part;
    size_t wanted = part->live_replicas;
    part->live_replicas = durability_await_replicas(target->channel, wanted, REPLICA_PATIENCE_MS);
    if (!durability_await_log(target->channel, &target->errand->halt, error))
        return false;
    if (part->live_replicas < wanted)
        log_warning("move %" PRIu64
                    ": only %zu of group %d's replicas keep up; going on without the others",
                    part->move->id, part->live_replicas, part->target->id);
    return true;
}

bool target_seal(struct target *target, struct error *error)
{
    struct channel *channel = target->channel;
    if (!check_memory(target, 0, error))
        return false;
    for (size_t i = 0; i < target->database_count; i++) {
        int database = target->databases[i];
        channel_select(channel, database);
        if (channel_ask_line(channel, "DEL %s", witness_name(target, database).text).number == 1)
            continue;
        if (!channel_check(channel, error))
            return false;
        error_format(error, "database %d of server %s was flushed during the move", database,
                     name_of(target));
        return errand_end(target->errand, ERRAND_OVERTAKEN);
    }
    size_t wanted = target->part->live_replicas;
    size_t found = durability_await_replicas(channel, wanted, LAST_WAIT_MS);
    return channel_check(channel, error) &&
           (found >= wanted ||
            error_set(error, "a replica of server %s fell behind", name_of(target)));
}
