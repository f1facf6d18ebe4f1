/* Keeps a ZooKeeper session open, and begins another when it has expired or has been out of reach
 * for as long as its timeout. Belongs to one event loop.
 *
 * Host names are resolved here, anew for each session: the library would block on them, and fail
 * for all if one is unknown. */
#pragma once

#include "common/net/resolver.h"
#include "common/settings/settings.h"
#include "coord/zookeeper/inbox.h"

struct zookeeper_session_events {
    /* The session is new, or has a new connection. Answers and changes may have been missed. */
    void (*connected)(void *context);
    /* Its ephemeral nodes have gone, or will soon. */
    void (*ended)(void *context);
    /* A watched node has changed. `name` is its path from the root. */
    void (*changed)(void *context, const char *name);
};

struct zookeeper_session {
    struct zookeeper_location location;
    char *servers; /* as given, for messages */
    char *auth;    /* empty for none */
    struct zookeeper_inbox *inbox;
    zhandle_t *handle; /* NULL between sessions */
    bool connected;
    uint64_t number;    /* of this session, among ours */
    int64_t timeout_ms; /* as asked for, and then as granted */

    const struct zookeeper_session_events *events;
    void *context;
    int64_t asked_timeout_ms;
    int64_t away_since_ms; /* while not connected */
    bool complained;
    struct event *timer;
    struct resolver *resolver;
    struct lookup *lookups[ZOOKEEPER_HOST_LIMIT];
    int64_t lookups_began_ms;
    struct error obstacle; /* met when the session was begun; empty if none */
};

struct zookeeper_session *zookeeper_session_new(struct event_base *base,
                                                const struct settings *settings,
                                                const struct zookeeper_session_events *events,
                                                void *context, struct error *error);

/* Ends the session, waiting two seconds at most for ZooKeeper to confirm that. */
void zookeeper_session_free(struct zookeeper_session *session);

/* Whether a request with this answer may have run or not, and may succeed if sent again. */
bool zookeeper_was_cut_off(int code);

/* Says why a request about the node `name` got `code`, and what to do. */
void zookeeper_session_explain(const struct zookeeper_session *session, int code, const char *name,
                               struct error *error);
