/* Starting one member: its program, its port and its command line. */
#pragma once

#include "dashboard/cli/local/cluster.h"

/* Checks, changing nothing, that the member's program is installed and its port is free. */
bool launch_check(const struct cluster *cluster, struct member member, struct error *error);

/* `sealed` says that a server's append-only files were whole when it last stopped. */
bool launch_member(struct cluster *cluster, struct member member, bool sealed, struct error *error);
