/* Copies from the source's master what its replication stream does not carry faithfully. */
#include "dashboard/move/copy.h"

#include "common/memory.h"
#include "dashboard/move/libraries.h"
#include "dashboard/transfer/receiver.h"

#define SPOILED_LIMIT (8 * MIB)

bool copy_spoil(struct copy *copy, struct stored_key key, struct error *error)
{
    if (key_set_add(&copy->spoiled, key, SPOILED_LIMIT))
        return true;
    return error_set(error,
                     "too many keys were written together with keys of other slots, as by scripts "
                     "that use keys which they do not declare, or have deadlines on fields");
}

static bool mend_streams(void *context, int database, const struct slice *names, size_t count,
                         struct error *error)
{
    struct copy *copy = context;
    for (size_t i = 0; i < count; i++)
        receiver_ask_groups(copy->source, (struct stored_key){database, names[i]});
    for (size_t i = 0; i < count; i++) {
        struct stored_key key = {database, names[i]};
        struct reply theirs = channel_receive(copy->source);
        struct target *target = copy_target_of(copy, key);
        if (target)
            receiver_mend_groups(target->channel, key, theirs);
    }
    return channel_check(copy->source, error);
}

bool copy_mend_streams(struct copy *copy, struct error *error)
{
    copy->has_met_streams |= ledger_count(copy->streams) > 0;
    bool is_done = ledger_read(copy->streams, mend_streams, copy, error);
    ledger_free(copy->streams);
    copy->streams = ledger_new(copy->errand->spool);
    return is_done;
}

struct recopy {
    struct copy *copy;
    struct error *error;
};

static bool copy_again(void *context, struct stored_key key)
{
    const struct recopy *recopy = context;
    struct channel *source = recopy->copy->source;
    struct target *target = memory_require(copy_target_of(recopy->copy, key));
    channel_select(source, key.database);
    int64_t deadline_ms =
        channel_ask(source, CHANNEL_COMMAND(slice_of("PEXPIRETIME"), key.name)).number;
    struct reply dump = channel_ask(source, CHANNEL_COMMAND(slice_of("DUMP"), key.name));
    if (!channel_check(source, recopy->error) ||
        !target_write(target, key.database, CHANNEL_COMMAND(slice_of("UNLINK"), key.name), 0,
                      recopy->error))
        return false;
    struct decimal deadline;
    return dump.type != '$' ||
           target_write(target, key.database,
                        CHANNEL_COMMAND(slice_of("RESTORE"), key.name,
                                        decimal_write(&deadline, deadline_ms < 0 ? 0 : deadline_ms),
                                        dump.text, slice_of("ABSTTL")),
                        dump.text.length, recopy->error);
}

bool copy_mend_rest(struct copy *copy, struct error *error)
{
    if (!key_set_each(&copy->spoiled, copy_again, &(struct recopy){copy, error}))
        return false;
    struct slice libraries = libraries_list(copy->source);
    for (size_t i = 0; i < copy->errand->part_count; i++)
        libraries_copy(copy->targets[i].channel, libraries);
    return channel_check(copy->source, error);
}
