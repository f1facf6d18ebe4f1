/* Counts or ends a server's connections by their names. A failure shows in the channel, once that
 * is settled. */
#pragma once

#include "dashboard/transfer/channel.h"

typedef bool connection_filter(void *context, struct slice name);

size_t connections_count(struct channel *channel, connection_filter *is_chosen, void *context);

/* Returns how many were chosen. */
size_t connections_kill(struct channel *channel, connection_filter *is_chosen, void *context);
