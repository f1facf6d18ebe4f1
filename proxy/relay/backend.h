/* A pipelined connection to one redis-server. Every request given to it is answered: by the server,
 * or after the timeout with an error that says whether it may have run. Only a read is ever sent
 * twice: by a shared back end that has been given terms, when its connection ends.
 *
 * A shared back end serves all of a relay's clients, and connects again by itself. A dedicated one
 * carries state or a wait for one client at a time, so it ends with a connection that has carried
 * anything for that client. */
#pragma once

#include "common/scratch.h"
#include "proxy/relay/connector.h"
#include "proxy/relay/request.h"

struct backend;

enum backend_kind {
    BACKEND_SHARED,
    BACKEND_DEDICATED,
    BACKEND_REPLICA, /* for many clients' reads; it ends with its first connection */
};

/* How a back end is to treat its server, which is a group's master. */
struct backend_terms {
    int64_t patience_ms; /* the timeout */
    size_t acks;         /* replicas that must have a write before it is answered */
    bool is_suspended;   /* nothing more is sent; replies are still read */
    bool is_node; /* it is a cluster node; say so before the turn ends that made the back end */
    struct promotion promotion;
    struct scratch_name mark_key; /* one that a node owns; see receipts.h */
};

struct backend *backend_new(struct relay *relay, const struct address *address,
                            struct dialect dialect, enum backend_kind kind);

/* They hold for requests that are open too, so replies may be released before it returns. */
void backend_set_terms(struct backend *backend, const struct backend_terms *terms);

/* Gives up the connection at once, and takes the requests that can go on to the server that has
 * replaced this one. A dedicated back end ends instead, unless it has sent nothing yet. */
void backend_redirect(struct backend *backend, const struct address *address);

/* Fails its requests, and all later ones. Not for use within a loop's turn. */
void backend_stop(struct backend *backend);

/* Fails its requests and frees it, before this turn writes to the servers. */
void backend_retire(struct backend *backend);

const struct address *backend_address(const struct backend *backend);
struct dialect backend_dialect(const struct backend *backend);
bool backend_is_connected(const struct backend *backend);
bool backend_is_unavailable(const struct backend *backend);

/* Whether the server has closed a connected back end, though the loop may not have seen that yet.
 */
bool backend_has_hung_up(const struct backend *backend);

/* Not connected, and it may be only the fence that keeps it so. */
bool backend_is_in_doubt(const struct backend *backend);

/* Is given each whole RESP3 push that comes between replies, and may empty the rope. */
typedef void backend_push_handler(void *context, struct rope *push);

/* For a dedicated back end. Without a handler, a push is taken for a reply. */
void backend_accept_pushes(struct backend *backend, backend_push_handler *handler, void *context);

/* Says that a dedicated back end has a new borrower. */
void backend_lend(struct backend *backend);

/* If a shared back end is not connected, it tries now, and requests wait for it afresh. */
void backend_hurry(struct backend *backend);

/* If it is connecting, it becomes unavailable once an attempt fails, other than at the fence. */
void backend_make_impatient(struct backend *backend);

/* Connected, with nothing more to come from the server, and no `sets_state` request failed. */
bool backend_is_idle(const struct backend *backend);

/* The server's CLIENT ID for a dedicated back end that is connected. */
int64_t backend_id(const struct backend *backend);

/* What answered its last connection. */
enum peer_kind backend_peer(const struct backend *backend);

bool backend_is_shared(const struct backend *backend);

/* False if its server has been away for longer than the timeout, or its queue is full. */
bool backend_is_admitting(const struct backend *backend);

/* Says which, as an error's text. */
void backend_explain_refusal(const struct backend *backend, bool has_siblings, struct error *error);

/* Answers with that error. */
void backend_refuse(const struct backend *backend, struct request *request);

/* Whether it is admitting; if not, it refuses `request`. */
static inline bool backend_admits(const struct backend *backend, struct request *request)
{
    if (backend_is_admitting(backend))
        return true;
    backend_refuse(backend, request);
    return false;
}

/* To send a request, append its bytes to the rope from backend_begin(), then submit it. */
struct rope *backend_begin(struct backend *backend);
void backend_submit(struct backend *backend, struct request *request);

/* Says that the requests so far may be for slots that the server has lost. They may finish on the
 * present connection. If there is none, or when it ends, the unsent ones go to the relay's
 * `recall`. */
void backend_outdate(struct backend *backend);

/* Marks the requests so far, as backend_outdate() does too. */
void backend_mark(struct backend *backend);

bool backend_has_marked_requests(const struct backend *backend);
