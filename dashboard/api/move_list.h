/* Moves as the API shows them. Each function returns a new array. */
#pragma once

#include <jansson.h>

#include "dashboard/dashboard.h"

/* Of a topology, or a draft: id, groups, slots and step. `chosen` has a flag for each of its
 * moves, or is NULL for all. */
json_t *move_list_brief(const struct topology *topology, const bool *chosen);

/* The open moves, with their progress if this dashboard leads. */
json_t *move_list_open(const struct dashboard *dashboard);

/* Those that this dashboard has seen to their end, newest first. */
json_t *move_list_ended(const struct dashboard *dashboard);
