/* The operator's settings for a cluster's proxies, dashboards and nodes, each in DIR/PROGRAM.conf.
 * They reach a daemon as flags, so a running one shows what it was given, whatever has become of
 * the file. None of them is a secret. */
#pragma once

#include "dashboard/cli/local/process.h"

/* Returns the settings of this kind of daemon, which the caller frees: the defaults if there is no
 * file, and NULL if the file is wrong. */
struct settings *daemon_settings_read(const struct directory *directory, enum member_kind kind,
                                      struct error *error);

/* How long a running proxy may drain. */
int64_t daemon_settings_drain_ms(const struct process *proxy);
