#include "dashboard/transfer/receiver.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "dashboard/servers/listing.h"

enum {
    MARGIN_SHARE = 50, /* of maxmemory, left for its own clients and its tables' growth */
    WEIGHT_DOUBT = 8,  /* a guess at a command's cost can be this many times too low */
};

#define LEAST_MARGIN (256 * KIB)
/* Its limit may be changed at any time. */
#define CHECK_INTERVAL (8 * MIB)

int64_t receiver_room(struct slice info)
{
    int64_t limit = listing_number(info, "maxmemory");
    int64_t used =
        listing_number(info, "used_memory") - listing_number(info, "mem_not_counted_for_evict");
    return limit > 0 ? limit - used - MAX(limit / MARGIN_SHARE, (int64_t)LEAST_MARGIN) : INT64_MAX;
}

bool receiver_is_room_in_doubt(int64_t room, size_t weight)
{
    return weight > CHECK_INTERVAL || (int64_t)weight * WEIGHT_DOUBT > room;
}

int receiver_snapshot_version(struct slice info)
{
    struct slice version = listing_field(info, "redis_version");
    char text[32];
    snprintf(text, sizeof(text), "%.*s", (int)version.length, version.data);
    if (strverscmp(text, "7.4") >= 0)
        return 12;
    return strverscmp(text, "7.2") >= 0 ? 11 : 10;
}

int64_t receiver_time_ms(struct channel *channel)
{
    return receiver_read_time(channel_ask_line(channel, "TIME"));
}

int64_t receiver_read_time(struct reply reply)
{
    struct slice parts = reply.elements;
    int64_t seconds = 0, microseconds = 0;
    slice_to_integer(reply_at(parts, 0).text, &seconds);
    slice_to_integer(reply_at(parts, 1).text, &microseconds);
    return seconds * 1000 + microseconds / 1000;
}

void receiver_write_restore(struct receiver_restore *restore, const struct snapshot_key *key,
                            int64_t deadline_ms, struct slice payload, bool replaces)
{
    struct slice *next = restore->arguments;
    *next++ = slice_of("RESTORE");
    *next++ = key->name;
    *next++ = decimal_write(&restore->deadline, deadline_ms);
    *next++ = payload;
    *next++ = slice_of("ABSTTL");
    if (replaces)
        *next++ = slice_of("REPLACE");
    if (key->idle_s != SNAPSHOT_NONE || key->frequency != SNAPSHOT_NONE) {
        bool is_idle = key->idle_s != SNAPSHOT_NONE;
        *next++ = slice_of(is_idle ? "IDLETIME" : "FREQ");
        *next++ = decimal_write(&restore->usage, is_idle ? key->idle_s : key->frequency);
    }
    restore->count = next - restore->arguments;
}

void receiver_ask_groups(struct channel *channel, struct stored_key key)
{
    channel_select(channel, key.database);
    channel_send(channel, CHANNEL_COMMAND(slice_of("XINFO"), slice_of("GROUPS"), key.name));
}

/* `theirs` and `ours` are answers to XINFO GROUPS, from the source and the receiver. */
static void mend_groups(struct channel *channel, struct stored_key key, struct slice theirs,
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
        channel_select(channel, key.database);
        channel_post(channel, CHANNEL_COMMAND(slice_of("XGROUP"), slice_of("SETID"), key.name, name,
                                              last, slice_of("ENTRIESREAD"),
                                              read.type == ':' ? read.text : slice_of("-1")));
    }
}

void receiver_mend_groups(struct channel *channel, struct stored_key key, struct reply theirs)
{
    if (theirs.type != '*' || theirs.number == 0)
        return;
    receiver_ask_groups(channel, key);
    struct slice ours = channel_receive(channel).elements;
    /* The reply does not outlast the next command. */
    char *kept = memory_new(ours.length, 1);
    if (ours.length > 0)
        memcpy(kept, ours.data, ours.length);
    mend_groups(channel, key, theirs.elements, (struct slice){kept, ours.length});
    free(kept);
}
