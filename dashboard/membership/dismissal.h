/* Lets go of a replica that the topology no longer lists: it stops replicating and loses its
 * marker, and keeps its keys. Not for a master, whose marker must go on turning away proxies that
 * have an old topology. Belongs to the dashboard's event loop. */
#pragma once

#include "dashboard/dashboard.h"

struct dismissal;

/* `failure` is NULL, or says why the server was left as it is. May free the dismissal. */
typedef void dismissal_callback(void *context, const struct address *address, const char *failure);

/* Calls back once unless freed, within some seconds and never before this returns. */
struct dismissal *dismissal_start(const struct dashboard *dashboard, const struct address *address,
                                  dismissal_callback *callback, void *context);

void dismissal_free(struct dismissal *dismissal);
