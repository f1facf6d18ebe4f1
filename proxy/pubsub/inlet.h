/* Passes one feed's messages on to subscribers, as if no slot ever moved. It drops the keyspace
 * events of copies. Behind a notice (coord/notice.h) it keeps messages back until the topology
 * shows how the hold has ended, and on the target also until the source's earlier messages have
 * gone, so that a channel's order outlasts its move.
 *
 * In a planned failover a group has two inlets, so that no message is lost, doubled or overtaken;
 * see herald.h. So it has in a switch of modes; see crossing.h. Belongs to a hub. */
#pragma once

#include "coord/notice.h"
#include "proxy/pubsub/echoes.h"
#include "proxy/relay/feed.h"
#include "proxy/station.h"

enum inlet_post {
    INLET_MASTER,
    INLET_SUCCESSOR, /* of a planned failover that is not known to be committed */
    INLET_FORMER,    /* the master before one; it goes once all its messages have come */
    INLET_TWIN,      /* the master's other side, in a switch */
};

struct inlet {
    struct station *station;
    struct feed *feed;
    int group_id;
    bool is_to_node, is_to_stock;
    bool was_to_stock; /* by the topology before, as a node is until the store lists it */
    struct echoes echoes;
    int64_t opened_ms;    /* the same for all that one topology has brought */
    uint64_t synced_mark; /* of the last topology that it has caught up with */
    uint64_t heard_epoch; /* the last such topology's, if the feed was connected then */

    enum inlet_post post;
    uint64_t successor_since; /* the epoch of the last hold in which it was the successor's */
    uint64_t leaving_since;   /* that of the hold in which its server is being replaced, or 0 */
    bool is_repeating;        /* its messages are the other inlet's too, and are dropped */
    bool is_deferring;        /* its messages are kept back until the other inlet has gone */

    struct inlet *twin;       /* each has the other; or NULL */
    uint64_t crossing_mark;   /* a twin's, placed when it was to take over; or 0 */
    struct scratch_token cut; /* empty unless one is on its way */
    bool is_past_cut;
    bool has_gap; /* it has taken over from one that was lost, and has yet to connect */

    bool is_waiting; /* for `notice` to be resolved */
    struct notice notice;
    uint64_t notice_mark; /* the hub's, placed when a notice last came */

    /* The rest is inlet.c's. */
    struct rope backlog;
    uint64_t leaving_hold; /* the newest NOTICE_LEAVING's that has come */
    uint64_t left_hold;    /* the newest that is no longer in the backlog */
    uint8_t *roles;        /* by slot; NULL while the server has no copies */
};

/* Takes a push that is not an invalidation. Returns whether it was a notice. */
bool inlet_take(struct inlet *inlet, struct buffer *buffer, struct reply push);

/* Whether the inlet is waiting, and need not any more. `source` may be NULL. */
bool inlet_is_resolved(const struct inlet *inlet, const struct inlet *source);

/* Goes on to the next notice, or to the end of the backlog. */
void inlet_resume(struct inlet *inlet);

/* Says that the other inlet has gone. */
void inlet_take_over(struct inlet *inlet);

void inlet_drop_backlog(struct inlet *inlet);

bool inlet_is_keyspace_event(struct reply push);

/* Passes on the whole backlog, whatever is unresolved. */
void inlet_flush(struct inlet *inlet);

/* Call when all that the server had pushed before the present topology came has been passed on. */
void inlet_sync(struct inlet *inlet);

/* Whether a change to a key of this slot, heard of now, is sure to be a change to a copy. */
bool inlet_has_only_copies(const struct inlet *inlet, unsigned slot);

/* Whether its server lets it subscribe to this shard channel. */
bool inlet_takes_shard(const struct inlet *inlet, struct slice channel);

/* Leaves the feed alone. */
void inlet_free(struct inlet *inlet);
