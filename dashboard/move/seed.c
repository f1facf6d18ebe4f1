/* Restores a snapshot's keys on the targets, at the pace that move-rate-limit allows. A big key is
 * built under its own name, since no client can reach it there before the commit. */
#include "dashboard/move/copy.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/move/bundle.h"
#include "dashboard/transfer/receiver.h"

enum {
    ELEMENT_OVERHEAD = 40,  /* bytes of a server's memory, about */
    REPORT_INTERVAL = 1024, /* calls */
    LONGEST_NAP_MS = 100,   /* the limit may be changed meanwhile */
};

struct seeder {
    struct copy *copy;
    struct target *target;  /* of the key that was last wanted */
    struct bundle *bundles; /* by index of part */
    int database;
    int64_t started_ms;
    int64_t keys_seen;
    unsigned calls;
    double debt; /* bytes that have been sent ahead of the rate limit */
    int64_t paid_us;
};

static void report_time_left(struct seeder *seeder)
{
    struct copy *copy = seeder->copy;
    double done = (double)link_consumed(copy->link);
    double left = (double)link_backlog(copy->link);
    double keys_left = (double)(copy->source_keys - seeder->keys_seen);
    left = MAX(left, done * keys_left / (double)MAX(seeder->keys_seen, 1));
    copy->errand->lag_bytes = link_backlog(copy->link);
    copy->errand->left_ms =
        (int64_t)((double)(clock_now_ms() - seeder->started_ms) * left / MAX(done, 1));
}

static bool write_bundles(struct seeder *seeder, struct error *error)
{
    for (size_t i = 0; i < seeder->copy->errand->part_count; i++)
        if (!bundle_write(&seeder->bundles[i], &seeder->copy->targets[i], error))
            return false;
    return true;
}

static bool pace(struct seeder *seeder, size_t bytes, struct error *error)
{
    struct errand *errand = seeder->copy->errand;
    seeder->debt += (double)bytes;
    for (double rate; (rate = (double)errand->rate_limit) > 0;) {
        int64_t now_us = clock_read_us(CLOCK_MONOTONIC);
        seeder->debt = MAX(seeder->debt - rate * (double)(now_us - seeder->paid_us) / 1e6, 0);
        seeder->paid_us = now_us;
        int64_t ahead_ms = (int64_t)(1000 * seeder->debt / rate);
        if (ahead_ms < LONGEST_NAP_MS / 10)
            return true;
        report_time_left(seeder);
        if (!write_bundles(seeder, error) || !channel_settle(seeder->target->channel, error) ||
            !halt_sleep(&errand->halt, MIN(ahead_ms - 1, LONGEST_NAP_MS), error))
            return false;
    }
    seeder->debt = 0;
    return true;
}

static bool note_sent(struct seeder *seeder, size_t bytes, bool is_heavy, struct error *error)
{
    seeder->target->part->bytes += bytes;
    if (++seeder->calls % (is_heavy ? 16 : REPORT_INTERVAL) == 0)
        report_time_left(seeder);
    return pace(seeder, bytes, error);
}

static bool send_command(struct seeder *seeder, const struct slice *arguments, size_t count,
                         size_t overhead, struct error *error)
{
    size_t bytes = 0;
    for (size_t i = 1; i < count; i++)
        bytes += arguments[i].length;
    return target_write(seeder->target, seeder->database, arguments, count, bytes + overhead,
                        error) &&
           note_sent(seeder, bytes, overhead > 4 * KIB, error);
}

static struct stored_key key_of(const struct snapshot_key *key)
{
    return (struct stored_key){key->database, key->name};
}

static bool wants(void *context, const struct snapshot_key *key)
{
    struct seeder *seeder = context;
    if (seeder->keys_seen++ == 0)
        seeder->started_ms = clock_now_ms();
    seeder->database = key->database;
    seeder->target = copy_target_of(seeder->copy, key_of(key));
    return seeder->target;
}

static bool note_key(struct seeder *seeder, const struct snapshot_key *key, struct error *error)
{
    struct copy *copy = seeder->copy;
    seeder->target->part->keys++;
    if (errand_is_sharded(copy->errand, key->database))
        ledger_add(copy->copied, key_of(key));
    if (key->is_stream)
        ledger_add(copy->streams, key_of(key));
    /* Fields' deadlines have no room for a bias. */
    return !key->has_field_deadlines || copy_spoil(copy, key_of(key), error);
}

/* 0 for none. */
static int64_t bias_deadline(struct seeder *seeder, const struct snapshot_key *key)
{
    if (key->deadline_ms == SNAPSHOT_NONE)
        return 0;
    return bias_apply(&seeder->target->bias, key_of(key), key->deadline_ms, false);
}

static bool whole(void *context, const struct snapshot_key *key, struct slice payload,
                  size_t weight, struct error *error)
{
    struct seeder *seeder = context;
    struct receiver_restore restore;
    receiver_write_restore(&restore, key, bias_deadline(seeder, key), payload, true);
    return note_key(seeder, key, error) &&
           send_command(seeder, restore.arguments, restore.count,
                        TARGET_KEY_OVERHEAD + weight - MIN(weight, payload.length), error);
}

static bool string(void *context, const struct snapshot_key *key, struct slice value,
                   struct error *error)
{
    struct seeder *seeder = context;
    struct target *target = seeder->target;
    if (!note_key(seeder, key, error))
        return false;
    bool has_deadline = key->deadline_ms != SNAPSHOT_NONE;
    if (!has_deadline && bundle_takes(key->name, value))
        return bundle_add(&seeder->bundles[target - seeder->copy->targets], target, key_of(key),
                          value, error) &&
               note_sent(seeder, key->name.length + value.length, false, error);
    struct decimal deadline;
    struct slice set[] = {slice_of("SET"), key->name, value, slice_of("PXAT"),
                          decimal_write(&deadline, bias_deadline(seeder, key))};
    return send_command(seeder, set, has_deadline ? 5 : 3, TARGET_KEY_OVERHEAD, error);
}

static bool begin(void *context, const struct snapshot_key *key, struct slice *name,
                  struct error *error)
{
    *name = key->name;
    return send_command(context, CHANNEL_COMMAND(slice_of("UNLINK"), key->name), 0, error);
}

static bool piece(void *context, const struct slice *arguments, size_t count, struct error *error)
{
    struct seeder *seeder = context;
    /* One at a time, so that the server turns to its clients between them. */
    return channel_settle(seeder->target->channel, error) &&
           send_command(seeder, arguments, count, count * ELEMENT_OVERHEAD, error);
}

static bool end(void *context, const struct snapshot_key *key, struct error *error)
{
    struct seeder *seeder = context;
    struct decimal deadline;
    return note_key(seeder, key, error) &&
           (key->deadline_ms == SNAPSHOT_NONE ||
            send_command(seeder,
                         CHANNEL_COMMAND(slice_of("PEXPIREAT"), key->name,
                                         decimal_write(&deadline, bias_deadline(seeder, key))),
                         TARGET_KEY_OVERHEAD, error));
}

static void auxiliary(void *context, struct slice name, struct slice value)
{
    link_note_auxiliary(((struct seeder *)context)->copy->link, name, value);
}

bool copy_seed(struct copy *copy, struct error *error)
{
    struct snapshot_options options = {.version = INT_MAX,
                                       .takes_modules = true,
                                       .spool_directory = copy->errand->spool.directory,
                                       .is_unreplicated = true};
    for (size_t i = 0; i < copy->errand->part_count; i++) {
        options.version = MIN(options.version, copy->targets[i].snapshot_version);
        options.is_unreplicated &= copy->targets[i].is_unreplicated;
    }
    struct seeder seeder = {.copy = copy,
                            .bundles = memory_new(copy->errand->part_count, sizeof(struct bundle)),
                            .paid_us = clock_read_us(CLOCK_MONOTONIC)};
    struct snapshot_sink sink = {.wants = wants,
                                 .whole = whole,
                                 .string = string,
                                 .begin = begin,
                                 .piece = piece,
                                 .end = end,
                                 .auxiliary = auxiliary,
                                 .context = &seeder};
    bool is_read =
        link_read_snapshot(copy->link, &options, &sink, error) && write_bundles(&seeder, error);
    free(seeder.bundles);
    copy->errand->left_ms = 0;
    return is_read;
}
