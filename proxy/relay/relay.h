/* What one thread's clients and back ends share. The relay carries requests to servers and
 * replies back in order; where a request goes is for its owner to say. Nothing in this folder
 * may be touched by a second thread. */
#pragma once

#include "common/net/dialer.h"
#include "common/resp/reply.h"
#include "common/resp/request_framer.h"
#include "proxy/relay/loop.h"

struct backend;
struct client;
struct endpoint;
struct request;
struct sieve;

enum fence_verdict {
    FENCE_OPEN,
    FENCE_NOT_YET, /* the owner expects that to change soon */
    FENCE_REFUSED,
};

/* Lets the owner turn down a new connection, once that has given its name. */
struct relay_fence {
    /* Appends one command to the greeting. */
    void (*ask)(void *context, struct rope *greeting);
    enum fence_verdict (*judge)(void *context, struct reply answer, struct error *reason);
};

/* Lets the owner look a server over before a new connection to it carries requests. */
struct relay_gate {
    /* Appends one command to the greeting. */
    void (*ask)(void *context, struct rope *greeting);
    /* Is given the answer, if the server is a master with its data loaded. Returns 0
     * if the connection may be used at once, or else a ticket. */
    uint64_t (*judge)(void *context, struct reply answer);
    /* Is asked again and again, for half of `server_timeout_ms` at most. */
    bool (*is_open)(void *context, uint64_t ticket);
};

struct relay_options {
    struct request_limits request_limits;
    size_t max_unread_replies; /* bytes for one client */
    size_t max_server_queue;   /* unsent bytes for one back end */
    int64_t server_timeout_ms;
    int64_t max_batch_delay_us;
    bool use_io_uring;
    bool takes_any_role; /* a server may be a master or a replica, as a node's is */
    const char *dns_server;
    const char *name; /* given to servers with CLIENT SETNAME; outlives the relay */

    size_t session_size; /* zeroed bytes that each client keeps for the owner */
    /* Starts a request for the client. Or it calls client_hold() and returns false, and is given
     * the call again once the client's open requests have been answered. */
    bool (*dispatch)(void *context, struct client *client, const struct call *call);
    /* Each is called once for each client, in this order, and never from within another call. */
    void (*client_opened)(void *context, struct client *client);
    void (*client_closed)(void *context, struct client *client);
    void (*client_freed)(void *context, struct client *client);
    /* The reply is whole to a request whose stamp has notes; see common/metrics/meter.h. */
    void (*measured)(void *context, const struct request *request);
    const struct relay_fence *fence;                                        /* may be NULL */
    const struct relay_gate *gate;                                          /* may be NULL */
    void (*server_connected)(void *context, const struct address *address); /* a main back end */
    void (*server_lost)(void *context);                                     /* any shared one */
    /* Appends one command to the greeting of a server that has just been promoted. May be NULL. */
    void (*herald)(void *context, uint64_t epoch, struct rope *greeting);
    /* Is given an outdated back end's unsent requests, in order. Submits `commands` again, or
     * answers the request, or returns false to have it fail as unsent. */
    bool (*recall)(void *context, struct backend *backend, struct request *request,
                   struct rope *commands);
    /* Is shown a request that a cluster node has answered, if the sieve has met an error or the
     * client `is_detoured`. With `commands`, which is NULL unless there was an error, it may empty
     * that rope and return true: the request is then its own to answer. May be NULL. */
    bool (*sift)(void *context, struct backend *backend, struct request *request,
                 const struct sieve *sieve, struct rope *commands);
    void *context;
};

struct relay {
    struct relay_options options;
    struct dialer *dialer;
    LIST_HEAD(, client) clients;
    struct client *nobody; /* a closed client, for the requests that are the owner's own */
    struct recycler requests;
    struct call call;
    struct event *housekeeping;
    unsigned warnings; /* about clients, in this second */
    unsigned seconds;  /* that it has run */

    /* The owner may set this before the first client comes; see http_door.h. */
    struct endpoint *endpoint;
    /* The owner sets this while a password is needed. */
    bool guarded;
    /* The owner raises this when a key's requests start going elsewhere. Each client then waits
     * for its earlier requests, so that its commands on a key still run in order. */
    uint64_t routing;
    bool draining;
    /* The owner sets this while it ends its server, so that the log does not warn of the loss. */
    bool expects_loss;

    struct loop loop;
};

struct relay *relay_new(const struct relay_options *options, struct error *error);

/* Every back end must have been stopped. Writes what it can, then closes and frees the clients. */
void relay_close_clients(struct relay *relay);

/* No client may be left, and every back end must have been retired. */
void relay_free(struct relay *relay);

/* From now on, closes each client once it has been answered and has nothing more to ask. */
void relay_drain(struct relay *relay);

/* Takes no further request from any client, and closes each once it has been answered. */
void relay_finish(struct relay *relay);

/* Whether to log another warning about a client. Clients must not be able to flood the log. */
bool relay_may_warn(struct relay *relay);
