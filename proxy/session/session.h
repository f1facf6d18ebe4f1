/* What the proxy knows of a client: all the state that a Redis keeps for a connection. It lives in
 * the client's `session`. What few clients need is behind pointers, each owned by its module. */
#pragma once

#include "common/command/command.h"
#include "proxy/relay/connector.h"
#include "proxy/relay/request.h"

struct station;

enum {
    SESSION_GROUP_BITS = 64
};

enum session_mode {
    SESSION_QUEUEING = 1 << 0, /* after MULTI */
    SESSION_SUBSCRIBED = 1 << 1,
    SESSION_TRACKING = 1 << 2,
    SESSION_MONITORING = 1 << 3,
    SESSION_REPLY_OFF = 1 << 4,
    SESSION_REPLY_SKIP = 1 << 5, /* the next reply */
};

struct session {
    unsigned modes; /* while there is none, a command needs no more than routing */
    struct dialect dialect;
    unsigned opened_s, active_s; /* the relay's `seconds` */
    bool may_be_writing;         /* has sent a write since it last had no open request */
    bool may_have_lost_writes;   /* in a failover, and no WAIT has said so yet */
    bool is_tangled;             /* see cluster/tangle.h */
    bool no_evict;
    bool is_redirect_target; /* see invalidation.h */
    uint64_t written;  /* a bit for each group that it has written to; see session_has_written() */
    uint64_t unwaited; /* those of them in which no WAIT has found its last write on a replica */
    const struct command *last_command; /* NULL if it is unknown */
    uint64_t id;
    char *name, *library_name, *library_version; /* NULL for none */

    struct transaction *transaction;
    struct watch *watch;
    struct blocking *blocking;
    struct subscriber *subscriber;
    struct tracking *tracking;
    struct discovery *discovery;
    struct ledger *ledger;
    struct tangle *tangle;
    struct line *line;
};

/* What the modules behind a session's pointers know, for CLIENT LIST and INFO. */
struct session_facts {
    size_t channels, patterns, shard_channels, multi_bytes;
    int64_t queued;   /* -1 outside MULTI */
    int64_t redirect; /* -1 when not tracking */
    bool is_blocked, is_dirty, is_broadcast, has_broken_redirect;
};

static inline struct session *session_of(struct client *client)
{
    return (struct session *)client->session;
}

void session_open(struct station *station, struct client *client);

/* Ends every mode, and gives up all that the client holds. */
void session_reset(struct station *station, struct client *client);

void session_close(struct station *station, struct client *client);

void session_describe(struct client *client, struct session_facts *facts);

/* This worker's client that has this id and is not closed, or NULL. */
struct client *session_find(const struct station *station, uint64_t id);

static inline bool session_gets_pushes(const struct session *session)
{
    return session->modes & (SESSION_SUBSCRIBED | SESSION_TRACKING) || session->is_redirect_target;
}

static inline uint64_t session_group_bit(int group_id)
{
    return (uint64_t)1 << (unsigned)group_id % SESSION_GROUP_BITS;
}

static inline void session_note_write(struct session *session, int group_id)
{
    session->written |= session_group_bit(group_id);
    session->unwaited |= session_group_bit(group_id);
    session->may_be_writing = true;
}

/* May also be true of a group that it has not written to. */
static inline bool session_has_written(const struct session *session, int group_id)
{
    return session->written & session_group_bit(group_id);
}
