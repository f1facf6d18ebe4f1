/* Asks every source at once for a report of recent traffic, and adds the answers up. Belongs to the
 * dashboard's loop. */
#pragma once

#include "dashboard/measure/sources.h"

enum canvass_subject {
    CANVASS_SLOTS,
    CANVASS_HOT_KEYS,
};

struct canvass;

struct canvass *canvass_start(struct sources *sources, enum canvass_subject subject);
void canvass_free(struct canvass *canvass);

/* Whether all have answered, or have had long enough. */
bool canvass_is_over(const struct canvass *canvass);

/* The reply to the API's request, from the answers so far. */
json_t *canvass_result(const struct canvass *canvass, const struct topology *topology);
