/* Decides whether servers may join the cluster: none may lose data by it, or be taken from someone
 * else. Changes nothing. Belongs to the dashboard's event loop. */
#pragma once

#include "dashboard/dashboard.h"

enum {
    ADOPTION_SERVER_LIMIT = 64
};

struct adoption;

/* May free the adoption. */
typedef void adoption_callback(void *context);

/* Interviews the servers, and some of the cluster's to compare them with. They are to be replicas
 * in `group`, or if that is NULL, a new group with the first as its master. Calls back once unless
 * freed, and never before this returns. */
struct adoption *adoption_start(const struct dashboard *dashboard,
                                const struct topology_group *group,
                                const struct topology_server *servers, size_t count,
                                adoption_callback *callback, void *context);

/* After the callback. Goes by the dashboard's latest topology, so call it in the edit. */
bool adoption_check(const struct adoption *adoption, struct error *error);

void adoption_free(struct adoption *adoption);
