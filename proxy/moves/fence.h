/* Keeps a worker from a server whose marker (coord/marker.h) is ahead of it, or is another
 * cluster's. */
#pragma once

#include "proxy/relay/relay.h"

/* Its context is a station. */
extern const struct relay_fence marker_fence;
