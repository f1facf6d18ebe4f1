/* CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler tracking_handlers[];
