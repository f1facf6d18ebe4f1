/* Asks a server all that bears on whether it may join the cluster, and changes nothing on it.
 * Belongs to one event loop. */
#pragma once

#include "common/net/dialer.h"
#include "common/redis/server_info.h"
#include "coord/marker.h"

struct interview;

struct dossier {
    struct address address;
    bool is_stock;      /* a cluster node, and meant to be one */
    struct error fault; /* why no cluster can use it; if not empty, the rest is incomplete */
    struct server_info info;
    bool has_live_master;
    int64_t replicas, databases;
    struct marker marker;
};

/* May free the interview. */
typedef void interview_callback(void *context);

/* Fills in a zeroed dossier that has its address and `is_stock`. Calls back once unless freed,
 * within a few seconds and never before this returns. */
struct interview *interview_start(struct event_base *base, struct dialer *dialer,
                                  struct dossier *dossier, interview_callback *callback,
                                  void *context);

/* Accepts NULL. */
void interview_free(struct interview *interview);
