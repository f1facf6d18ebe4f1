/* The last measurement of each slot's bytes. It is made as for a rebalance, with which it takes
 * turns. Belongs to the dashboard's loop. */
#pragma once

#include <jansson.h>

#include "dashboard/dashboard.h"

struct slot_memory;

struct slot_memory *slot_memory_new(struct dashboard *dashboard);
void slot_memory_free(struct slot_memory *memory);

/* Starts a measurement if the last is old, unless one for a rebalance is running. */
void slot_memory_refresh(struct slot_memory *memory);

json_t *slot_memory_to_json(const struct slot_memory *memory);
