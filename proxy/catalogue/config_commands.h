/* CONFIG SET, which changes data settings on every group and refuses the others, and CONFIG GET,
 * which gives one group's settings without its secrets. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler config_handlers[];
