/* What the commands on groups and on servers have in common. */
#pragma once

#include "dashboard/cli/remote.h"

/* Beyond the usual wait for an answer, as the dashboard talks to the servers first. */
#define MEMBERSHIP_PATIENCE_MS 20000
#define MEMBERSHIP_DOWN_PATIENCE_MS 15000

/* Waits until the servers in the array are up in the group: for as long as they sync, and for
 * `patience_ms` while one is down. */
bool membership_await_up(struct remote *remote, long long id, const json_t *servers,
                         int patience_ms, struct error *error);

/* The same for the servers that `answer` added to its group. */
bool membership_await(struct remote *remote, const json_t *answer, const json_t *servers,
                      struct error *error);

void membership_print_warnings(const json_t *answer);
