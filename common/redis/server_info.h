/* What a server's INFO says about its role and its data. A plain value. */
#pragma once

#include "common/net/address.h"
#include "common/settings/settings.h"
#include "common/slice.h"

struct server_info {
    char run_id[41];
    bool is_master;
    bool loading; /* if so, the counts of keys are incomplete */
    int64_t pid;
    int64_t keys; /* in all databases, with any that have expired but are not yet deleted */
    int64_t keys_with_deadline;
    int64_t used_memory, max_memory; /* bytes; the latter is 0 for no limit */
    int64_t ops_per_second;
    int64_t database_keys[SETTING_LAST_SHARDED_DATABASE + 1]; /* of those that can be sharded */
    bool copying;                                             /* sending or receiving a snapshot */
    bool append_only;
    bool rewriting; /* the append-only file, now or soon */
    bool write_failed;
    bool has_backlog; /* it has replicated, in either direction, since it started */
    char history[41]; /* its replication id; a replica has its master's */
    int64_t offset;   /* in that history */
    size_t online_replicas;
    /* Of a replica. */
    char master_host[ADDRESS_HOST_SIZE];
    bool link_up;
    int64_t master_port;   /* 0 for a server that waits for its role */
    int64_t link_silent_s; /* while the link is up */
    int64_t link_down_s;   /* -1 if the link has never been up */
    int64_t priority;
};

/* Refuses a reply that leaves the role or the number of keys in doubt, and a server that is in
 * cluster mode. */
bool server_info_parse(struct server_info *info, struct slice reply, struct error *error);

/* Whether it is a replica that holds a whole copy of some master's data, however old. */
static inline bool server_info_has_synced(const struct server_info *info)
{
    return !info->is_master && !info->loading && info->has_backlog &&
           (info->link_up || info->link_down_s >= 0);
}

bool server_info_follows(const struct server_info *info, const struct address *master);

/* What a server that has loaded its data needs next, if it is to stop and lose none of it. */
enum farewell {
    FAREWELL_SIGNAL,      /* SIGTERM */
    FAREWELL_WAIT,        /* it is writing the only file that has all its data */
    FAREWELL_APPEND_ONLY, /* FAREWELL_APPEND_ONLY_COMMAND */
    FAREWELL_IMPOSSIBLE,  /* it cannot write its append-only file */
};

#define FAREWELL_APPEND_ONLY_COMMAND "CONFIG SET appendonly yes"
/* The only way out of a script that has written. The append-only file is still synced, and holds
 * none of that script's writes. */
#define FAREWELL_FROM_SCRIPT "SHUTDOWN NOSAVE"

/* For a server that will next start from its append-only file. */
enum farewell server_info_farewell(const struct server_info *info);
