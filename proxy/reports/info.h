/* INFO and CONFIG RESETSTAT: the servers' figures, made into those of one Redis, with the proxy's
 * own for the process and its clients. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler info_handlers[];
