#include "proxy/relay/backend_state.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"

#define USUAL_OUTPUT (16 * KIB)

static void explain_absence(const struct backend *backend, bool has_siblings, struct error *error)
{
    error_format(error, "ERR server %s is unavailable (%s); %s", backend->address.text,
                 backend->failure,
                 has_siblings ? "the command may have run on the other groups"
                              : "the command was not sent to it");
}

static void fail_as_unsent(struct request *request, const struct error *error)
{
    request->was_not_sent = true;
    request_fail(request, "%s", error->text);
}

static void fail_for_absence(const struct backend *backend, struct request *request)
{
    struct error error;
    explain_absence(backend, request->has_siblings, &error);
    fail_as_unsent(request, &error);
}

/* There is no connection. */
static void fail_unsent(struct backend *backend)
{
    for (struct request *request; (request = queue_pop(&backend->unsent)); backend->answered++) {
        rope_drop(&backend->relay->loop.pool, &backend->connection.output, request->wire_size);
        fail_for_absence(backend, request);
    }
}

/* There is no connection. The queue is emptied first, since some of them may come back to it. */
static void recall_unsent(struct backend *backend)
{
    const struct relay_options *options = &backend->relay->options;
    struct buffer_pool *pool = &backend->relay->loop.pool;
    struct request_queue recalled = backend->unsent;
    struct rope bytes = backend->connection.output;
    backend->unsent = (struct request_queue){0};
    backend->connection.output = (struct rope){.least_buffer = bytes.least_buffer};
    backend->answered = backend->submitted;
    for (struct request *request; (request = queue_pop(&recalled));) {
        size_t trailer_size = request->has_trailer ? TRAILER_SIZE : 0;
        struct rope commands = {0};
        rope_move(pool, &commands, &bytes, request->wire_size - trailer_size);
        rope_drop(pool, &bytes, trailer_size);
        if (!options->recall(options->context, backend, request, &commands))
            fail_for_absence(backend, request);
        rope_clear(pool, &commands);
    }
}

/* Ends the connection, and keeps only the requests of which the server has seen nothing. */
static void disconnect(struct backend *backend)
{
    struct connection *connection = &backend->connection;
    rope_drop(&backend->relay->loop.pool, &connection->output, backend->unwritten);
    backend->unwritten = 0;
    struct rope kept = connection->output;
    connection->output = (struct rope){0};
    /* A plain close would let the kernel deliver failed requests long afterwards. */
    connection_abort(connection);
    connection->output = kept;
    if (backend->awaiting.first)
        backend->awaiting.first->was_cut_short = backend->in_reply;
    backend->in_reply = false;
    backend->framer = (struct reply_framer){0};
    trailer_reset(&backend->relay->loop.pool, &backend->trailer);
    for (struct request *request; (request = queue_pop(&backend->awaiting)); backend->answered++) {
        request->was_lost = true;
        request_fail(request, "ERR lost the connection to server %s (%s); the command may have run",
                     backend->address.text, backend->failure);
    }
}

static void enter(struct backend *backend, enum backend_state state)
{
    enum log_level notice = backend->is_main ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG;
    enum backend_state previous = backend->state;
    backend->state = state;
    backend->has_tried = false;
    backend->is_impatient &= state == BACKEND_AWAY;
    if (previous == BACKEND_CONNECTED) {
        /* Servers close idle connections as a matter of course. */
        log_write(is_busy(backend) ? LOG_LEVEL_WARNING : notice,
                  "lost the connection to server %s: %s", backend->address.text, backend->failure);
        disconnect(backend);
        if (backend->answered < backend->outdated)
            recall_unsent(backend);
        if (backend->kind == BACKEND_SHARED || state == BACKEND_AWAY)
            connector_start(backend->connector);
        if (backend->kind == BACKEND_SHARED)
            backend->relay->options.server_lost(backend->relay->options.context);
    }
    switch (state) {
    case BACKEND_CONNECTED:
        log_write(notice, "connected to server %s", backend->address.text);
        start_waiting(backend);
        if (backend->is_main)
            backend->relay->options.server_connected(backend->relay->options.context,
                                                     &backend->address);
        if (backend->unsent.first)
            connection_send(&backend->connection);
        break;
    case BACKEND_AWAY:
        set_timer(backend, backend->relay->options.server_timeout_ms);
        break;
    case BACKEND_UNAVAILABLE:
        log_write(backend->is_main || (is_busy(backend) && backend->kind != BACKEND_REPLICA)
                      ? LOG_LEVEL_WARNING
                      : LOG_LEVEL_DEBUG,
                  "server %s is unavailable (%s); commands for its slots fail until it is back",
                  backend->address.text, backend->failure);
        fail_unsent(backend);
        break;
    }
}

static void note_failure(struct backend *backend, const char *failure)
{
    snprintf(backend->failure, sizeof(backend->failure), "%s", failure);
}

static void on_attempt_failed(void *context, const char *failure)
{
    struct backend *backend = context;
    note_failure(backend, failure);
    backend->has_tried = !connector_is_fenced(backend->connector);
    if (backend->has_tried && backend->is_impatient)
        enter(backend, BACKEND_UNAVAILABLE);
}

void backend_lose_connection(struct backend *backend, const char *failure)
{
    note_failure(backend, failure);
    /* A borrower of whose requests the server has seen nothing has no state to lose. */
    bool is_untouched = backend->kind == BACKEND_DEDICATED && backend->answered == backend->lent &&
                        !backend->awaiting.first && backend->unsent.first;
    enter(backend,
          backend->kind == BACKEND_SHARED || is_untouched ? BACKEND_AWAY : BACKEND_UNAVAILABLE);
}

static void end(struct backend *backend, const char *reason)
{
    if (!backend->connector)
        return;
    connector_free(backend->connector);
    backend->connector = NULL;
    evtimer_del(backend->timer);
    note_failure(backend, reason);
    backend->state = BACKEND_UNAVAILABLE;
    if (!is_busy(backend))
        connection_close(&backend->connection);
    disconnect(backend);
    fail_unsent(backend);
}

static bool on_connected(void *context, int socket)
{
    struct backend *backend = context;
    if (!connection_open(&backend->connection, socket))
        return false;
    enter(backend, BACKEND_CONNECTED);
    return true;
}

/* If this thread has been stalled, the silence may be ours and not the server's. */
static bool has_unseen_progress(const struct backend *backend)
{
    struct pollfd state = {.fd = backend->connection.socket, .events = POLLIN};
    if (oldest_is_leaving(backend))
        state.events |= POLLOUT;
    return poll(&state, 1, 0) > 0;
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct backend *backend = context;
    backend->timer_set = false;
    if (backend->state == BACKEND_AWAY)
        enter(backend, BACKEND_UNAVAILABLE);
    if (backend->state != BACKEND_CONNECTED || !is_busy(backend))
        return;

    if (backend->awaiting.first && backend->awaiting.first->patient)
        return;

    int64_t timeout_ms = backend->relay->options.server_timeout_ms;
    int64_t silent_ms = clock_now_ms() - backend->progress_ms;
    if (silent_ms < timeout_ms) {
        set_timer(backend, timeout_ms - silent_ms);
    } else if (has_unseen_progress(backend)) {
        start_waiting(backend);
    } else {
        snprintf(backend->failure, sizeof(backend->failure),
                 "no answer within server-timeout-ms, %lld ms", (long long)timeout_ms);
        enter(backend, BACKEND_UNAVAILABLE);
    }
}

static void on_ended(struct connection *connection, int cause)
{
    backend_lose_connection(backend_of(connection),
                            cause ? strerror(cause) : "it closed the connection");
}

static void on_retired(struct connection *connection)
{
    struct backend *backend = backend_of(connection);
    end(backend, "the proxy has no more use for the connection");
    event_free(backend->timer);
    free(backend);
}

static const struct connection_handlers connection_handlers = {
    .received = backend_on_received,
    .sent = backend_on_sent,
    .ended = on_ended,
    .revisit = on_retired,
    .is_server = true,
};

static const struct connector_handlers connector_handlers = {
    .connected = on_connected,
    .failed = on_attempt_failed,
};

struct backend *backend_new(struct relay *relay, const struct address *address,
                            struct dialect dialect, enum backend_kind kind)
{
    struct backend *backend = memory_new(1, sizeof(*backend));
    backend->relay = relay;
    backend->address = *address;
    backend->kind = kind;
    backend->is_main = kind == BACKEND_SHARED && dialect_equal(dialect, DIALECT_PLAIN);
    backend->state = BACKEND_AWAY;
    backend->dialect = dialect;
    arc4random_buf(&backend->trailer.secret, sizeof(backend->trailer.secret));
    note_failure(backend, "it has not answered yet");
    backend->timer = memory_require(evtimer_new(relay->loop.base, on_timer, backend));
    set_timer(backend, relay->options.server_timeout_ms);
    connection_init(&backend->connection, &relay->loop, &connection_handlers);
    backend->connection.output.least_buffer = kind == BACKEND_DEDICATED ? 0 : USUAL_OUTPUT;
    struct connector_options options = {.dialect = dialect,
                                        .asks_id = kind == BACKEND_DEDICATED,
                                        .wants_replica = kind == BACKEND_REPLICA};
    backend->connector =
        connector_new(relay, &backend->address, options, &connector_handlers, backend);
    connector_start(backend->connector);
    return backend;
}

void backend_stop(struct backend *backend)
{
    end(backend, "the proxy is stopping");
}

void backend_retire(struct backend *backend)
{
    connection_revisit(&backend->connection);
}

const struct address *backend_address(const struct backend *backend)
{
    return &backend->address;
}

struct dialect backend_dialect(const struct backend *backend)
{
    return backend->dialect;
}

void backend_lend(struct backend *backend)
{
    backend->lent = backend->submitted;
}

void backend_make_impatient(struct backend *backend)
{
    backend->is_impatient = backend->state == BACKEND_AWAY;
}

bool backend_is_in_doubt(const struct backend *backend)
{
    return backend->state == BACKEND_AWAY && !backend->has_tried;
}

bool backend_is_connected(const struct backend *backend)
{
    return backend->state == BACKEND_CONNECTED;
}

bool backend_has_hung_up(const struct backend *backend)
{
    struct pollfd state = {.fd = backend->connection.socket, .events = POLLRDHUP};
    return poll(&state, 1, 0) > 0;
}

bool backend_is_unavailable(const struct backend *backend)
{
    return backend->state == BACKEND_UNAVAILABLE;
}

bool backend_is_idle(const struct backend *backend)
{
    return backend_is_connected(backend) && !is_busy(backend) && !backend->is_tainted &&
           backend->trailer.state == TRAILER_NOT_EXPECTED;
}

int64_t backend_id(const struct backend *backend)
{
    return connector_id(backend->connector);
}

bool backend_is_admitting(const struct backend *backend)
{
    return backend->state != BACKEND_UNAVAILABLE &&
           backend->connection.output.length < backend->relay->options.max_server_queue;
}

void backend_explain_refusal(const struct backend *backend, bool has_siblings, struct error *error)
{
    if (backend->state == BACKEND_UNAVAILABLE)
        explain_absence(backend, has_siblings, error);
    else
        error_format(error,
                     "ERR server %s is not keeping up, and the requests waiting for it have "
                     "reached max-server-queue; the command was not sent to it",
                     backend->address.text);
}

void backend_refuse(const struct backend *backend, struct request *request)
{
    struct error error;
    backend_explain_refusal(backend, request->has_siblings, &error);
    fail_as_unsent(request, &error);
}

void backend_outdate(struct backend *backend)
{
    backend->marked = backend->outdated = backend->submitted;
    if (backend->state != BACKEND_CONNECTED)
        recall_unsent(backend);
}

void backend_mark(struct backend *backend)
{
    backend->marked = backend->submitted;
}

bool backend_has_marked_requests(const struct backend *backend)
{
    return backend->answered < backend->marked;
}
