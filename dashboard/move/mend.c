/* Copies from the source's master what its replication stream does not carry faithfully. */
#include "dashboard/move/copy.h"

#include <stdlib.h>

#include "common/memory.h"

#define SPOILED_LIMIT (8 * MIB)

bool copy_spoil(struct copy *copy, struct stored_key key, struct error *error)
{
    if (key_set_add(&copy->spoiled, key, SPOILED_LIMIT))
        return true;
    return error_set(error,
                     "too many keys were written together with keys of other slots, as by scripts "
                     "that use keys which they do not declare, or have deadlines on fields");
}

/* `theirs` and `ours` are answers to XINFO GROUPS, from the source and the target. */
static void mend_groups(struct target *target, struct stored_key key, struct slice theirs,
                        struct slice ours)
{
    /* Both are in order of name. */
    for (struct reply their, our; reply_next(&theirs, &their) && reply_next(&ours, &our);) {
        struct slice name = reply_field(their, "name").text,
                     last = reply_field(their, "last-delivered-id").text;
        struct reply read = reply_field(their, "entries-read");
        if (!slice_equal(name, reply_field(our, "name").text) ||
            !slice_equal(last, reply_field(our, "last-delivered-id").text) ||
            slice_equal(read.wire, reply_field(our, "entries-read").wire))
            continue;
        channel_select(target->channel, key.database);
        channel_post(target->channel,
                     CHANNEL_COMMAND(slice_of("XGROUP"), slice_of("SETID"), key.name, name, last,
                                     slice_of("ENTRIESREAD"),
                                     read.type == ':' ? read.text : slice_of("-1")));
    }
}

static void ask_groups(struct channel *channel, struct stored_key key)
{
    channel_select(channel, key.database);
    channel_send(channel, CHANNEL_COMMAND(slice_of("XINFO"), slice_of("GROUPS"), key.name));
}

static bool mend_streams(void *context, int database, const struct slice *names, size_t count,
                         struct error *error)
{
    struct copy *copy = context;
    for (size_t i = 0; i < count; i++)
        ask_groups(copy->source, (struct stored_key){database, names[i]});
    for (size_t i = 0; i < count; i++) {
        struct stored_key key = {database, names[i]};
        struct reply theirs = channel_receive(copy->source);
        struct target *target = copy_target_of(copy, key);
        if (theirs.type != '*' || theirs.number == 0 || !target)
            continue;
        ask_groups(target->channel, key);
        struct slice ours = channel_receive(target->channel).elements;
        /* The reply does not outlast the next command. */
        char *kept = memory_new(ours.length, 1);
        if (ours.length > 0)
            memcpy(kept, ours.data, ours.length);
        mend_groups(target, key, theirs.elements, (struct slice){kept, ours.length});
        free(kept);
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

static struct reply list_libraries(struct channel *channel, bool with_code)
{
    struct slice arguments[] = {slice_of("FUNCTION"), slice_of("LIST"), slice_of("WITHCODE")};
    channel_send(channel, arguments, with_code ? 3 : 2);
    return channel_receive(channel);
}

static bool has_library(struct slice libraries, struct reply wanted)
{
    for (struct reply library; reply_next(&libraries, &library);)
        if (slice_equal(reply_field(library, "library_name").text,
                        reply_field(wanted, "library_name").text))
            return true;
    return false;
}

/* The proxies keep the masters' libraries equal. This covers a move made while none is running. */
static void copy_libraries(struct target *target, struct slice libraries)
{
    for (struct reply library; reply_next(&libraries, &library);) {
        if (has_library(list_libraries(target->channel, false).elements, library))
            continue;
        channel_post(target->channel,
                     CHANNEL_COMMAND(slice_of("FUNCTION"), slice_of("LOAD"), slice_of("REPLACE"),
                                     reply_field(library, "library_code").text));
    }
}

bool copy_mend_rest(struct copy *copy, struct error *error)
{
    if (!key_set_each(&copy->spoiled, copy_again, &(struct recopy){copy, error}))
        return false;
    struct slice libraries = list_libraries(copy->source, true).elements;
    for (size_t i = 0; i < copy->errand->part_count; i++)
        copy_libraries(&copy->targets[i], libraries);
    return channel_check(copy->source, error);
}
