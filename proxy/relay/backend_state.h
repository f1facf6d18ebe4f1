/* The inside of a back end, for backend.c, which keeps its connection, backend_traffic.c, which
 * carries requests and replies over that, backend_salvage.c and receipts.c. */
#pragma once

#include "common/clock.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"
#include "proxy/relay/backend.h"
#include "proxy/relay/receipts.h"
#include "proxy/relay/sieve.h"
#include "proxy/relay/trailer.h"

enum backend_state {
    BACKEND_CONNECTED,
    BACKEND_AWAY,        /* requests wait for a connection */
    BACKEND_UNAVAILABLE, /* has been away for the whole timeout; requests fail at once */
};

struct backend {
    struct relay *relay;
    enum backend_kind kind;
    bool is_main; /* the one to its server that the log speaks of */
    struct dialect dialect;
    struct backend_terms terms;
    bool has_tried;    /* since it went away, an attempt has failed, other than at the fence */
    bool is_impatient; /* that is enough to make it unavailable */
    enum backend_state state;
    struct request_queue unsent;   /* safe to send on another connection */
    struct request_queue awaiting; /* may have run: a write here is never sent again */
    size_t awaiting_size;          /* their bytes */
    struct rope sent;              /* ends with what has left of those, if reads are repeated */
    size_t unwritten;              /* leading bytes of the output that are not of `unsent` */
    size_t begun_at;               /* the output's length at backend_begin() */
    uint64_t submitted, answered;  /* counts of requests, which are answered in order */
    uint64_t outdated;             /* `submitted` at backend_outdate() */
    uint64_t marked;               /* and at backend_mark() */
    uint64_t lent;                 /* and at backend_lend() */
    bool is_tainted;               /* its state is not what its borrower asked for */
    bool in_reply;                 /* some of the oldest request's has come */
    bool sifts;                    /* its server's errors may be redirects */
    bool is_sifting;               /* the oldest request's reply goes through `sieve` */
    struct reply_framer framer;
    backend_push_handler *push_handler;
    void *push_context;
    struct rope push; /* what has come of one */
    struct trailer trailer;
    struct receipts receipts;
    int64_t progress_ms; /* since when the oldest request has been waiting for a sign of life */
    bool timer_set;
    struct event *timer;
    struct connection connection; /* while closed, its output has the bytes of `unsent` */
    struct connector *connector;  /* NULL once it has ended */
    struct address address;
    struct sieve sieve;
    char failure[256]; /* why it is not connected */
};

static inline struct backend *backend_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct backend, connection);
}

static inline bool is_busy(const struct backend *backend)
{
    return backend->answered != backend->submitted;
}

static inline void set_timer(struct backend *backend, int64_t delay_ms)
{
    timer_start(backend->timer, delay_ms);
    backend->timer_set = true;
}

static inline void start_waiting(struct backend *backend)
{
    backend->progress_ms = clock_now_ms();
    if (!backend->timer_set)
        set_timer(backend, backend->terms.patience_ms);
}

/* Whether the next bytes of the output are those of the oldest request. */
static inline bool oldest_is_leaving(const struct backend *backend)
{
    const struct request *oldest = backend->awaiting.first;
    return !oldest || (backend->unwritten > 0 && !oldest->next_of_backend);
}

void backend_lose_connection(struct backend *backend, const char *failure);

void backend_explain_absence(const struct backend *backend, bool has_siblings, struct error *error);

/* Drops the bytes of answered requests from `sent`. */
void backend_trim_sent(struct backend *backend);

/* Ends the connection, and keeps only the requests that another may carry. The state must have
 * changed already. */
void backend_disconnect(struct backend *backend, bool repeats_reads);

/* For when there is no connection. */
void backend_fail_unsent(struct backend *backend);
void backend_recall_unsent(struct backend *backend);

/* Handlers of its connection. */
void backend_on_received(struct connection *connection);
void backend_on_sent(struct connection *connection, size_t length);
