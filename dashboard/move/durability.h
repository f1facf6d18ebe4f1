/* Waits until what a master has been sent would outlive it: on its replicas, and in its files. For
 * an errand's thread. */
#pragma once

#include "dashboard/transfer/channel.h"

/* Whether the server, by this INFO, is a master that has its data. */
bool durability_is_serving(const struct channel *channel, struct slice info, struct error *error);

/* Returns how many replicas, up to `wanted`, have all that the channel has sent. A failure shows in
 * the channel. */
size_t durability_await_replicas(struct channel *channel, size_t wanted, int64_t patience_ms);

/* Until the server has written its append-only file, if it has one. It puts that off for up to two
 * seconds while the disk is busy. Fails if it takes longer. */
bool durability_await_log(struct channel *channel, const struct halt *halt, struct error *error);

/* Whether it saves snapshots and has no append-only file. A failure shows in the channel. */
bool durability_relies_on_snapshots(struct channel *channel);

/* Has it save a snapshot, and waits for that. */
bool durability_save(struct channel *channel, const struct halt *halt, struct error *error);
