/* The subcommands of CLUSTER. Each answers its request, now or later, in Redis's words. */
#pragma once

#include "common/resp/encode.h"
#include "proxy/relay/request.h"
#include "server/gossip/gossip.h"
#include "server/node.h"

struct subcall {
    struct node *node;
    struct gossip *gossip;
    struct request *request;
    struct slice name;             /* as the client spelt it */
    const struct slice *arguments; /* those after the name */
    size_t count;
    int protocol;
    struct buffer_pool *pool;
    struct rope *reply; /* the request's */
};

/* For "%.*s", cut where Redis cuts it. */
#define SHOWN(slice) (int)((slice).length > 128 ? 128 : (slice).length), (slice).data

/* Saves what the gossip has been ordered to change, and answers OK; or else answers the error. */
void subcall_conclude(struct node *node, struct request *request, bool is_done,
                      const struct error *error);

/* Each of these answers with an error unless it succeeds. */
struct peer *subcall_find_peer(const struct subcall *call, struct slice id);
bool subcall_read_integer(const struct subcall *call, struct slice text, int64_t *number);
bool subcall_check_count(const struct subcall *call, size_t most);

/* Appends a name and its value to a map in the reply. */
void subcall_add_text(const struct subcall *call, const char *name, const char *value);
void subcall_add_number(const struct subcall *call, const char *name, int64_t value);

void subcall_answer_number(const struct subcall *call, int64_t number);

/* reports.c */
void cluster_info(const struct subcall *call);
void cluster_nodes(const struct subcall *call);
void cluster_replicas(const struct subcall *call);
void cluster_myid(const struct subcall *call);
void cluster_links(const struct subcall *call);
void cluster_count_failure_reports(const struct subcall *call);

/* maps.c */
void cluster_slots(const struct subcall *call);
void cluster_shards(const struct subcall *call);

/* slots.c */
void cluster_addslots(const struct subcall *call);
void cluster_addslotsrange(const struct subcall *call);
void cluster_delslots(const struct subcall *call);
void cluster_delslotsrange(const struct subcall *call);
void cluster_flushslots(const struct subcall *call);
void cluster_setslot(const struct subcall *call);
void cluster_keyslot(const struct subcall *call);
void cluster_countkeysinslot(const struct subcall *call);
void cluster_getkeysinslot(const struct subcall *call);

/* membership.c */
void cluster_meet(const struct subcall *call);
void cluster_forget(const struct subcall *call);
void cluster_replicate(const struct subcall *call);
void cluster_failover(const struct subcall *call);
void cluster_reset(const struct subcall *call);
void cluster_bumpepoch(const struct subcall *call);
void cluster_set_config_epoch(const struct subcall *call);
void cluster_saveconfig(const struct subcall *call);
