/* Makes this dashboard a witness and, while it leads, carries out what regent.h decides for each
 * group. Belongs to the store's event loop. */
#pragma once

#include "dashboard/failover/situation.h"
#include "dashboard/office.h"

struct failover;

/* Also keeps the record of this dashboard, which is reached at `address`. */
struct failover *failover_new(const struct office *office, const struct address *address);

/* Free the editor before the loop turns. */
void failover_free(struct failover *failover);

/* Call after health_set_topology(). */
void failover_set_topology(struct failover *failover, struct topology *topology);

/* Call at each change of term. */
void failover_set_leading(struct failover *failover, bool leading);

/* The index is that of the topology that was set last. Valid until the loop turns. */
struct situation failover_situation(struct failover *failover, size_t group);

/* Why the group's master is not replaced, or its last failover was given up; or empty. */
const char *failover_detail(const struct failover *failover, size_t group);
