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
 * seconds while the disk is busy. */
bool durability_await_log(struct channel *channel, const struct halt *halt, struct error *error);

/* The same; but a server that keeps only snapshots is made to save one. */
bool durability_await_files(struct channel *channel, const struct halt *halt, struct error *error);
