/* The rows of the command table. Outside this folder, use command_find() or command_at(). */
#pragma once

#include "common/command/command.h"

/* A container's subcommands come straight after it. Earlier rows are found slightly faster. */
extern const struct command command_table[];
extern const size_t command_table_length;
