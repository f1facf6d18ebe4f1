/* The subcommands of FUNCTION that change its libraries. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler function_handlers[];
