/* What follows an edit that takes servers out of the topology: they are let go, and the request is
 * answered with which they were and with what could not be done. */
#pragma once

#include "dashboard/api/amendment.h"

/* Call in the edit. The servers are copied. If `has_master`, the first is one. */
void parting_arrange(struct amendment *amendment, const struct topology_server *servers,
                     size_t count, bool has_master);
