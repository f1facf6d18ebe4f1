/* Ends a server's connections by their names. */
#pragma once

#include "dashboard/transfer/channel.h"

/* Returns how many `is_unwanted` chose. A failure shows in the channel, once that is settled. */
size_t connections_kill(struct channel *channel,
                        bool (*is_unwanted)(void *context, struct slice name), void *context);
