/* What every daemon does first: read `[FILE] [--name value]...` and open its log. */
#pragma once

#include "common/settings/settings.h"

/* Returns the settings, which the caller frees, with the log open and SIGPIPE ignored. Returns
 * NULL when the program should exit with `*exit_status`: after --help or --version, or after
 * printing what is wrong. */
struct settings *startup_read_settings(enum setting_scope scope, int argc, char **argv,
                                       int *exit_status);
