/* Keeps a node's redis-server running, watches it, and gives it the role that it is told to. It
 * knows nothing of the bus. Belongs to the node's thread. */
#pragma once

#include "common/net/dialer.h"
#include "common/redis/server_info.h"

struct supervisor;

enum server_state {
    SERVER_ABSENT,  /* there is no process, or it does not answer yet */
    SERVER_LOADING, /* from its disk or from its master */
    SERVER_UP,      /* it has answered, and was not loading */
    SERVER_BUSY, /* it was up, and now is silent or says BUSY; its process has not been stopped */
    SERVER_STOPPED, /* it is silent, and its process has been stopped, as by SIGSTOP */
};

struct server_view {
    enum server_state state;
    int64_t since_ms; /* when the state began; for the last two, when it last answered */
    uint64_t run;     /* counts the processes that have answered; 0 before the first */
    /* The process was running before this node started, and was the server of the directory's last
     * node if it had one, so it has lost nothing by that. It may still be parked. */
    bool is_inherited;
    struct server_info info; /* the latest answer; of the last run while SERVER_ABSENT */
    int64_t info_ms;         /* when that came */
    int64_t master_heard_ms; /* when it last heard from a master; 0 if not in this run */
    size_t online_replicas;  /* by the same answer */
    /* It has the role that was last given to supervisor_assign(), by an answer that was asked for
     * after that call. A replica need not be in sync. */
    bool has_role;
    /* Why the last server could not start, or cannot be used. Empty once one has loaded. */
    struct error failure;
};

enum server_role_kind {
    SERVER_ROLE_UNMANAGED, /* someone else gives it its role */
    SERVER_ROLE_PARKED,    /* a replica of a dead address: it takes no write and feeds nobody */
    SERVER_ROLE_MASTER,
    SERVER_ROLE_REPLICA,
};

struct server_role {
    enum server_role_kind kind;
    struct address master; /* of a replica: the master's node */
    uint16_t node_port;    /* which a replica announces to its master as its own */
};

struct supervisor_handlers {
    /* The view has changed: at once when the process ends, and with each answer, which is about
     * ten times a second. Never called from within a call to the supervisor. */
    void (*reviewed)(void *context);
    /* After supervisor_stop(). */
    void (*stopped)(void *context);
};

/* Starts a server, or attaches to a running one, as `settings` say. `node` is the address of the
 * node's client port, which the server is marked with. The role begins as SERVER_ROLE_UNMANAGED.
 * Creates the node's directory, and locks it. */
struct supervisor *supervisor_new(struct event_base *base, struct dialer *dialer,
                                  const struct settings *settings, const struct address *node,
                                  const struct supervisor_handlers *handlers, void *context,
                                  struct error *error);

/* Ends the server in good order, which takes as long as it needs to save its data. An attached one
 * is left running unless it is tethered. */
void supervisor_stop(struct supervisor *supervisor);

void supervisor_free(struct supervisor *supervisor);

/* Where the server listens. It never changes. */
const struct address *supervisor_address(const struct supervisor *supervisor);

const struct server_view *supervisor_view(const struct supervisor *supervisor);

/* Brings the server to this role at once, and back to it if something changes it. Repeating the
 * present role does nothing. A role holds for one run only: a new process stays parked, and the
 * role falls back to SERVER_ROLE_PARKED unless it is unmanaged, so that a server which has lost its
 * data is never made master by an old order. */
void supervisor_assign(struct supervisor *supervisor, const struct server_role *role);

/* While it is tethered, the server ends when the node does, even by SIGKILL. */
void supervisor_tether(struct supervisor *supervisor, bool is_tethered);

/* While this is on, the server is asked every millisecond or two. */
void supervisor_watch_closely(struct supervisor *supervisor, bool is_close);

/* Stops a master's replication stream from growing, for `ms` at most; 0 lets it go on. Clears
 * `has_role` until the server has done so, after which `info.offset` is final. A new role ends the
 * pause. */
void supervisor_pause_writes(struct supervisor *supervisor, int64_t ms);
