/* What every daemon does first: read `[FILE] [--name value]...` and open its log. */
#pragma once

#include "common/net/address.h"
#include "common/settings/settings.h"

/* Returns the settings, which the caller frees, with the log open and SIGPIPE ignored. Returns
 * NULL when the program should exit with `*exit_status`: after --help or --version, or after
 * printing what is wrong. */
struct settings *startup_read_settings(enum setting_scope scope, int argc, char **argv,
                                       int *exit_status);

/* Where a daemon listens, and where others are told to reach it: at `announce-host` if that is
 * set, else at `bind`, or at the machine's host name when `bind` is a wildcard. */
bool startup_addresses(const struct settings *settings, enum setting_id port,
                       struct address *listen, struct address *announce, struct error *error);
