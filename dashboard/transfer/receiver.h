/* What must be asked of, and put right on, a server that receives copies of keys. */
#pragma once

#include "common/memory.h"
#include "dashboard/snapshot/snapshot.h"
#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/key_set.h"

/* The bytes that it can take without evicting, by its INFO memory. INT64_MAX if it has no limit. */
int64_t receiver_room(struct slice info);

/* Whether the room must be read again before writes that are guessed to take `weight` bytes. */
bool receiver_is_room_in_doubt(int64_t room, size_t weight);

/* The newest RDB version that it reads, by its INFO server. */
int receiver_snapshot_version(struct slice info);

/* Its Unix time, and that in a reply to TIME. */
int64_t receiver_time_ms(struct channel *channel);
int64_t receiver_read_time(struct reply reply);

/* A RESTORE command. It points into itself, and to the key's name and the payload. */
struct receiver_restore {
    struct slice arguments[8];
    size_t count;
    struct decimal deadline, usage;
};

/* `deadline_ms` is 0 for none. */
void receiver_write_restore(struct receiver_restore *restore, const struct snapshot_key *key,
                            int64_t deadline_ms, struct slice payload, bool replaces);

/* Sends XINFO GROUPS. */
void receiver_ask_groups(struct channel *channel, struct stored_key key);

/* A replication stream does not carry how many entries a stream's groups have read. Posts what
 * makes those counts like the ones in `theirs`, the source's answer to XINFO GROUPS. */
void receiver_mend_groups(struct channel *channel, struct stored_key key, struct reply theirs);
