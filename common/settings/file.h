/* Reads a daemon's file of `name value` lines, which are written as in redis.conf. */
#pragma once

#include "common/settings/settings.h"

/* Applies the file to `settings`, which are of `scope`. It stops at the first wrong line, which
 * the error names as PATH:LINE. */
bool settings_file_read(struct settings *settings, enum setting_scope scope, const char *path,
                        struct error *error);

/* The same, but a line is also wrong if `check` refuses the settings as they are after it. */
bool settings_file_read_checked(struct settings *settings, enum setting_scope scope,
                                const char *path,
                                bool (*check)(const struct settings *, struct error *),
                                struct error *error);
