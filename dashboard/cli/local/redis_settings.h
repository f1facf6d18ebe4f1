/* The operator's settings for a cluster's servers, in DIR/redis.conf. Redis judges the lines; here
 * only those are refused that it would accept and that would cut it off from the cluster. */
#pragma once

#include "dashboard/cli/local/directory.h"

/* What the servers read: the same lines in plain UTF-8, which is all that Redis understands. */
#define REDIS_SETTINGS_COPY DIRECTORY_RUN "/" DIRECTORY_REDIS_SETTINGS

/* Returns the file's lines, which the caller frees: empty if there is no file, and NULL if it is
 * refused. Warns on standard error of lines that cost the proxy some of its commands. */
char *redis_settings_read(const struct directory *directory, struct error *error);
