/* Reads a daemon's file of `name value` lines, which are written as in redis.conf. */
#pragma once

#include "common/settings/settings.h"

/* Applies the file to `settings`, which are of `scope`. It stops at the first wrong line, which
 * the error names as PATH:LINE. */
bool settings_file_read(struct settings *settings, enum setting_scope scope, const char *path,
                        struct error *error);
