/* The operator's settings for a server, as lines of redis.conf. Redis judges the lines; here only
 * those are refused that it would accept and that would cut it off from the cluster. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

/* Is told of each line that costs the proxy some of its commands. */
typedef void config_file_warner(const char *warning);

/* `place` says where the line was given, and begins the error or the warning. */
bool config_file_check_line(const char *place, struct slice line, config_file_warner *warn,
                            struct error *error);

/* Returns the file's lines in plain UTF-8, which is all that Redis understands, or NULL if the file
 * is refused. The caller frees them. */
char *config_file_read(const char *path, config_file_warner *warn, struct error *error);

/* Whether the last of `lines` that sets `name` sets it to yes; `otherwise` if none sets it. */
bool config_file_says_yes(struct slice lines, const char *name, bool otherwise);
