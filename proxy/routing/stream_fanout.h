/* XREAD without BLOCK over several slots. Each stream is read by a command of its own: a reply
 * leaves out the streams that have nothing, so one for several could not be put back in order when
 * a stream is named twice. */
#pragma once

#include "proxy/routing/invocation.h"

void stream_fanout_read(const struct invocation *invocation);
