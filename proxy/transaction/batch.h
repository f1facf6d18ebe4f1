/* One group's share of a transaction. It goes to the master as one MULTI ... EXEC, in one piece, so
 * a shared connection can carry it; the reply is dealt out to the requests that it holds. If
 * slots move before it is sent, its requests are sorted into batches anew. Where a node would
 * refuse several slots, each slot has a batch. Owned by the EXEC that made it. */
#pragma once

#include "proxy/routing/lease.h"
#include "proxy/station.h"

#define BATCH_DISCARDED "EXECABORT Transaction discarded because of: "
#define BATCH_USUAL_BYTES (1 * KIB)

enum batch_outcome {
    BATCH_UNSENT,
    BATCH_SENT,
    BATCH_RAN,
    BATCH_ABORTED, /* a watched key had changed */
    BATCH_REFUSED, /* nothing of it ran; see `failure` */
    BATCH_LOST,    /* it may have run; see `failure` */
};

struct batch {
    struct batches *batches;
    int group_id;
    struct master *master;
    uint64_t routing; /* the relay's, when it was gathered; under another, `master` may be gone */
    struct dialect dialect; /* of the connection that it is for */
    int database;           /* that its commands so far leave selected */
    struct rope commands;
    size_t added_size; /* of those that belong to a request; each has its share as `wire_size` */
    uint32_t command_count;
    struct request *first, *last; /* linked by `next_of_backend` */
    bool has_scripts;
    unsigned aim;         /* that of its one slot, AIM_KEYS for several, or AIM_SERVER for none */
    bool is_pinned;       /* it has a command that is for its group as such */
    bool is_sealed;       /* a later batch has, so it takes no more */
    bool was_turned_back; /* by a node, for one of its several slots */
    bool is_in_bucket;
    struct batch *next_in_bucket;
    struct lease *lease; /* its watch's, or `own_lease`, or NULL for a shared connection */
    struct lease own_lease;
    struct part_listener listener;
    struct request *part; /* the request at the server */
    bool is_on_trial;
    enum batch_outcome outcome;
    char *failure; /* an error's text */
    STAILQ_ENTRY(batch) link;
};

struct batches {
    struct station *station;
    struct request *whole;
    struct dialect dialect;
    uint64_t sharded; /* the router's, when they were gathered */
    bool has_writes, has_recalled;
    bool is_by_slot;
    bool has_keyless;       /* a batch was made for a command that has no slot */
    struct batch **buckets; /* by slot; NULL until needed */
    STAILQ_HEAD(, batch) each;
    size_t count;
    /* Called when a batch's server has answered it, or cannot, or when it is unsent again. */
    void (*answered)(struct batches *batches);
};

void batches_init(struct batches *batches, struct station *station, struct request *whole,
                  struct dialect dialect, void (*answered)(struct batches *batches));

/* Every batch must have been dealt out. */
void batches_clear(struct batches *batches);

/* The group's unsent batch under the present routes, for a request with this aim. */
struct batch *batches_for(struct batches *batches, size_t group, unsigned aim);

/* To add a request, append its commands to the rope from batch_begin(), then add it. */
struct rope *batch_begin(struct batch *batch, int database);
void batch_add(struct batch *batch, struct request *request);

/* The same in one step. Empties `commands`. */
void batch_take(struct batch *batch, struct request *request, struct rope *commands, int database);

/* Takes back a batch's request, of AIM_BATCH, which has reached no server. */
void batch_recall(struct request *part);

/* The same for one that a node has turned back. Its slots then get a batch each. */
void batch_scatter(struct request *part);

/* Of such a request: the aim of its one slot, AIM_KEYS if it cannot go whole to any one slot's
 * owner, or AIM_SERVER if it has no slot. */
unsigned batch_aim(const struct request *part);

bool batch_is_watched(const struct request *part);

/* Brings an unsent batch up to date with the routes, which may add batches to the end of the list.
 * Returns whether it can be sent at present; if not, it has been given its outcome. */
bool batch_check(struct batch *batch);

/* Whether slots have moved since it was gathered, so that its requests may go anywhere. */
bool batch_is_outdated(const struct batch *batch);

/* Whether its master has lately been taking transactions one after another. */
bool batch_is_likely_accepted(const struct batch *batch);

/* Has the master queue the commands and then discard them. The batch is then still unsent, or
 * refused. It must have been checked, as it must for batch_send(). */
void batch_try(struct batch *batch);

void batch_send(struct batch *batch);

/* Answers its requests: each with its reply if the batch ran, and otherwise with an error. */
void batch_deal_out(struct batch *batch);
