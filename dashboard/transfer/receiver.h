/* What must be asked of, and put right on, a server that receives copies of keys. */
#pragma once

#include "common/memory.h"
#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/key_set.h"

/* The bytes that it can take without evicting, by its INFO memory. INT64_MAX if it has no limit. */
int64_t receiver_room(struct slice info);

/* Whether the room must be read again before writes that are guessed to take `weight` bytes. */
bool receiver_is_room_in_doubt(int64_t room, size_t weight);

/* The newest RDB version that it reads, by its INFO server. */
int receiver_snapshot_version(struct slice info);

/* Its Unix time. */
int64_t receiver_time_ms(struct channel *channel);

/* Sends XINFO GROUPS. */
void receiver_ask_groups(struct channel *channel, struct stored_key key);

/* A replication stream does not carry how many entries a stream's groups have read. Posts what
 * makes those counts like the ones in `theirs`, the source's answer to XINFO GROUPS. */
void receiver_mend_groups(struct channel *channel, struct stored_key key, struct reply theirs);
