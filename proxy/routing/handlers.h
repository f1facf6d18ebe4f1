/* Finds the handler of a command. Constant once main() has begun, so any thread may use it. */
#pragma once

#include "proxy/routing/invocation.h"

/* NULL for a command that has none. */
const struct handler *handler_of(const struct command *command);
