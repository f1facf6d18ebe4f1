/* Estimates what a move will copy, from random keys of the source. */
#include "dashboard/move/copy.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "dashboard/move/sweep.h"

enum {
    SAMPLE_SIZE = 400
};

struct tally {
    struct copy *copy;
    double weight; /* how many keys each sampled one stands for */
    struct share {
        double keys, bytes, largest;
    } * shares; /* by index of part */
};

static bool weigh(void *context, int database, const struct slice *names, size_t count,
                  struct error *error)
{
    struct tally *tally = context;
    struct channel *source = tally->copy->source;
    for (size_t i = 0; i < count; i++) {
        struct target *target =
            copy_target_of(tally->copy, (struct stored_key){database, names[i]});
        if (!target)
            continue;
        struct share *share = &tally->shares[target - tally->copy->targets];
        share->keys += tally->weight;
        if (target->room == INT64_MAX)
            continue;
        channel_send(source, CHANNEL_COMMAND(slice_of("MEMORY"), slice_of("USAGE"), names[i]));
        double bytes = (double)channel_receive(source).number;
        share->bytes += bytes * tally->weight;
        /* One key that is unlike the rest must not stand for thousands. */
        share->largest = MAX(share->largest, bytes * (tally->weight - 1));
    }
    return channel_check(source, error);
}

static bool sample(struct tally *tally, struct keyspace_entry entry, struct error *error)
{
    struct copy *copy = tally->copy;
    if (!errand_is_sharded(copy->errand, entry.database) &&
        !copy_target_of(copy, (struct stored_key){.database = entry.database}))
        return true;
    size_t size = entry.keys < SAMPLE_SIZE ? 4 * entry.keys : SAMPLE_SIZE;
    tally->weight = (double)entry.keys / (double)MAX(size, 1);
    channel_select(copy->source, entry.database);
    for (size_t i = 0; i < size; i++)
        channel_send(copy->source, CHANNEL_COMMAND(slice_of("RANDOMKEY")));
    struct ledger *names = ledger_new(copy->errand->spool);
    for (size_t i = 0; i < size; i++) {
        struct reply reply = channel_receive(copy->source);
        if (reply.type == '$')
            ledger_add(names, (struct stored_key){entry.database, reply.text});
    }
    bool is_weighed = ledger_read(names, weigh, tally, error);
    ledger_free(names);
    return is_weighed;
}

static bool judge(struct target *target, const struct share *share, struct error *error)
{
    double bytes = share->bytes - share->largest;
    /* The sample is given the benefit of the doubt, as the target is watched in any case. */
    if (bytes == 0 || bytes * 0.75 <= (double)target->room)
        return true;
    error_format(error,
                 "the keys take about %.0f bytes, and server %s has room for %" PRId64
                 " under its maxmemory; raise that, or move fewer slots",
                 bytes, channel_address(target->channel)->text, MAX(target->room, 0));
    return errand_end(target->errand, ERRAND_REFUSED);
}

bool copy_estimate(struct copy *copy, bool judges, struct error *error)
{
    size_t part_count = copy->errand->part_count;
    struct tally tally = {copy, 0, memory_new(part_count, sizeof(*tally.shares))};
    struct keyspace keyspace = sweep_keyspace(copy->source);
    bool fits = channel_check(copy->source, error);
    for (size_t i = 0; fits && i < keyspace.count; i++) {
        copy->source_keys += keyspace.entries[i].keys;
        fits = sample(&tally, keyspace.entries[i], error);
    }
    for (size_t i = 0; fits && i < part_count; i++) {
        copy->errand->parts[i].expected_keys = (uint64_t)tally.shares[i].keys;
        fits = !judges || judge(&copy->targets[i], &tally.shares[i], error);
    }
    free(keyspace.entries);
    free(tally.shares);
    return fits;
}
