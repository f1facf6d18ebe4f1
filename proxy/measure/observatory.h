/* What a proxy measures of itself, and the HTTP routes that show it. Belongs to the main thread. */
#pragma once

#include "proxy/station.h"

struct observatory;

/* `stations` ends in NULL, and is filled in before the loop turns. */
struct observatory *observatory_new(struct event_base *base, const struct commons *commons,
                                    struct station *const *stations, struct error *error);

/* Every station must have been freed. Accepts NULL. */
void observatory_free(struct observatory *observatory);

/* Gives a station its meter, before its worker starts. */
void observatory_equip(const struct observatory *observatory, struct station *station);

/* The one that the workers route by. It is retained. */
void observatory_give_topology(struct observatory *observatory, struct topology *topology);

/* From now on the proxy is not ready. */
void observatory_note_stop(struct observatory *observatory);
