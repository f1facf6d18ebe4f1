/* Writes a topology as the table of nodes that KEYWAY ADOPT takes. Does no I/O. */
#pragma once

#include "dashboard/health/roles.h"

/* Every server's node answers. The masters' config epochs differ, and are above every epoch that a
 * node has seen, so nothing from an earlier time in native mode can outrank them. The caller frees
 * the text. */
char *table_write(const struct topology *topology, const struct role_group *groups);
