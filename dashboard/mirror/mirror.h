/* In native mode, keeps a trusted map of the bus and, while this dashboard leads and no switch is
 * under way, copies it into the topology. Belongs to the store's event loop.
 *
 * It copies only what the nodes have said since the last epoch, so an edit that records a change
 * which most masters already know is not undone. */
#pragma once

#include "dashboard/office.h"

struct mirror;

struct mirror *mirror_new(const struct office *office);

/* Free the editor before the loop turns. */
void mirror_free(struct mirror *mirror);

/* Call when the office has a new topology. */
void mirror_follow_topology(struct mirror *mirror);

/* A node's view is new. */
void mirror_wake(struct mirror *mirror);

/* Has every node asked at once, and what is then found copied without the usual wait for calm. */
void mirror_hurry(struct mirror *mirror);

/* Counted. While paused it edits nothing, and afterwards it copies only what is said from then on.
 */
void mirror_pause(struct mirror *mirror);
void mirror_resume(struct mirror *mirror);

/* The map that most masters hold; NULL if there is none now, or in proxied mode. Valid until the
 * loop turns. It has no open slots: see each node's own, by fleet_view(). */
const struct cluster_map *mirror_map(const struct mirror *mirror);

/* Whether the bus serves every slot, and the topology has each of its masters. True in proxied
 * mode. */
bool mirror_is_sound(const struct mirror *mirror, struct error *reason);
