/* Gives a move's target the source's libraries of functions. The proxies keep the masters'
 * libraries equal; this covers a move made while none is running. A failure shows in the channel.
 */
#pragma once

#include "dashboard/transfer/channel.h"

/* Valid until the channel is next used. */
struct slice libraries_list(struct channel *source);

/* Posts those that the target lacks. */
void libraries_copy(struct channel *target, struct slice libraries);
