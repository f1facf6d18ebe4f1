/* The inside of a node's port, for the files of this folder. */
#pragma once

#include "common/command/command.h"
#include "common/resp/encode.h"
#include "common/slice_map.h"
#include "proxy/relay/backend.h"
#include "server/port/port.h"

enum {
    NO_SLOT = SLOT_COUNT, /* also as a request's `aim` */
    PROTOCOL_COUNT = 2,   /* arrays of this size are indexed by the protocol less 2 */
};

struct caller;
LIST_HEAD(caller_list, caller);

struct port {
    struct node *node;
    uint16_t number;
    struct rule *rules; /* by command_index() */
    struct listener *listener;
    struct event *tick;
    bool is_stopped;

    /* The node as it was at the last review. */
    enum node_mode mode;
    bool was_ready, was_paused;
    uint64_t server_run;

    struct slot_bitmap *held_slots; /* NULL for none */
    uint64_t marks;
    int64_t paused_until_ms; /* by CLIENT PAUSE; 0 if it is not */
    bool pauses_reads;

    /* Connections to the server; see lanes.h. */
    struct backend *lanes[PROTOCOL_COUNT], *side_lanes[PROTOCOL_COUNT];
    struct recycler flights;
    TAILQ_HEAD(, castaway) castaways;

    uint64_t last_id;
    size_t client_count, proxy_count, splice_count;
    struct caller_list stalled, with_lines, monitors;
    LIST_HEAD(, splice) splices;
    LIST_HEAD(, barrier) barriers;

    struct {
        int64_t spent_us;
        struct event *timer;
        TAILQ_HEAD(, caller) deferred;
    } ration; /* see ration.h */

    struct channels *channels;
    struct tap *tap; /* NULL while it is closed */
    uint64_t tap_marks;
    struct extensions *extensions;
    struct vetting *vetting;
};

static inline struct buffer_pool *port_pool(const struct port *port)
{
    return node_pool(port->node);
}

static inline int64_t port_setting(const struct port *port, enum setting_id id)
{
    return settings_number(port->node->settings, id);
}

static inline bool port_is_replica(const struct port *port)
{
    return peer_is(port->node->view->myself, PEER_REPLICA);
}
