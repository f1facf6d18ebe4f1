/* One reading of every server's SLOWLOG. Of a command it keeps the name and the first key, since
 * the other arguments are clients' values. Belongs to the dashboard's loop. */
#pragma once

#include <jansson.h>

#include "dashboard/dashboard.h"

struct slow_log;

struct slow_log *slow_log_start(const struct dashboard *dashboard);

/* Accepts NULL. */
void slow_log_free(struct slow_log *log);

/* Whether all have answered, or have had long enough. */
bool slow_log_is_over(const struct slow_log *log);

/* Whether it has been over for so long that the next request should start another. */
bool slow_log_is_stale(const struct slow_log *log);

json_t *slow_log_to_json(const struct slow_log *log);
