/* What to do instead of each command that the proxy refuses. */
#pragma once

#include "common/command/command.h"

/* For refuse_command(). */
const char *remedy_for(const struct command *command);
