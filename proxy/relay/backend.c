#include "proxy/relay/backend.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"
#include "proxy/relay/trailer.h"

#define USUAL_OUTPUT (16 * KIB)

struct request_queue {
    struct request *first, *last;
};

enum backend_state {
    BACKEND_CONNECTED,
    BACKEND_AWAY,        /* requests wait for a connection */
    BACKEND_UNAVAILABLE, /* has been away for the whole timeout; requests fail at once */
};

struct backend {
    struct relay *relay;
    enum backend_kind kind;
    bool is_main;  /* the one to its server that the log speaks of */
    bool is_fresh; /* its first attempt to connect is still under way */
    enum backend_state state;
    struct request_queue unsent;   /* safe to send on another connection */
    struct request_queue awaiting; /* may have run: never sent again */
    size_t unwritten;              /* leading bytes of the output that are not of `unsent` */
    size_t begun_at;               /* the output's length at backend_begin() */
    uint64_t submitted, answered;  /* counts of requests, which are answered in order */
    uint64_t outdated;             /* `submitted` at backend_outdate() */
    uint64_t marked;               /* and at backend_mark() */
    bool is_tainted;               /* its state is not what its borrower asked for */
    bool in_reply;                 /* some of the oldest request's has come */
    struct reply_framer framer;
    struct trailer trailer;
    int64_t progress_ms; /* since when the oldest request has been waiting for a sign of life */
    bool timer_set;
    struct event *timer;
    struct connection connection; /* while closed, its output has the bytes of `unsent` */
    struct connector *connector;  /* NULL once it has ended */
    struct address address;
    char failure[256]; /* why it is not connected */
};

static void queue_push(struct request_queue *queue, struct request *request)
{
    request->next_of_backend = NULL;
    if (queue->first)
        queue->last->next_of_backend = request;
    else
        queue->first = request;
    queue->last = request;
}

static struct request *queue_pop(struct request_queue *queue)
{
    struct request *request = queue->first;
    if (request)
        queue->first = request->next_of_backend;
    return request;
}

static struct backend *backend_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct backend, connection);
}

static bool is_busy(const struct backend *backend)
{
    return backend->answered != backend->submitted;
}

static void set_timer(struct backend *backend, int64_t delay_ms)
{
    timer_start(backend->timer, delay_ms);
    backend->timer_set = true;
}

static void start_waiting(struct backend *backend)
{
    backend->progress_ms = clock_now_ms();
    if (!backend->timer_set)
        set_timer(backend, backend->relay->options.server_timeout_ms);
}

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

/* Fails the unsent requests among the first `count` submitted. There is no connection. */
static void fail_unsent(struct backend *backend, uint64_t count)
{
    for (; backend->answered < count; backend->answered++) {
        struct request *request = queue_pop(&backend->unsent);
        rope_drop(&backend->relay->loop.pool, &backend->connection.output, request->wire_size);
        struct error error;
        explain_absence(backend, request->has_siblings, &error);
        fail_as_unsent(request, &error);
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
    backend->is_fresh = false;
    if (previous == BACKEND_CONNECTED) {
        /* Servers close idle connections as a matter of course. */
        log_write(is_busy(backend) ? LOG_LEVEL_WARNING : notice,
                  "lost the connection to server %s: %s", backend->address.text, backend->failure);
        disconnect(backend);
        fail_unsent(backend, backend->outdated);
        if (backend->kind == BACKEND_SHARED)
            connector_start(backend->connector);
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
        log_write(backend->is_main || is_busy(backend) ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
                  "server %s is unavailable (%s); commands for its slots fail until it is back",
                  backend->address.text, backend->failure);
        fail_unsent(backend, backend->submitted);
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
    backend->is_fresh = false;
    fail_unsent(backend, backend->outdated);
}

static void lose_connection(struct backend *backend, const char *failure)
{
    note_failure(backend, failure);
    enter(backend, backend->kind == BACKEND_SHARED ? BACKEND_AWAY : BACKEND_UNAVAILABLE);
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
    fail_unsent(backend, backend->submitted);
}

static bool on_connected(void *context, int socket)
{
    struct backend *backend = context;
    if (!connection_open(&backend->connection, socket))
        return false;
    enter(backend, BACKEND_CONNECTED);
    return true;
}

/* Whether the next bytes of the output are those of the oldest request. */
static bool oldest_is_leaving(const struct backend *backend)
{
    const struct request *oldest = backend->awaiting.first;
    return !oldest || (backend->unwritten > 0 && !oldest->next_of_backend);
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

static struct request *take_answered(struct backend *backend)
{
    backend->answered++;
    return queue_pop(&backend->awaiting);
}

static enum reply_status receive_trailer(struct backend *backend, struct slice bytes, size_t *used)
{
    bool is_error = backend->trailer.state == TRAILER_AFTER_ERROR;
    enum reply_status status =
        trailer_read(&backend->relay->loop.pool, &backend->trailer, bytes, used,
                     is_error ? &backend->awaiting.first->reply : NULL);
    if (status == REPLY_COMPLETE && is_error)
        request_answer(take_answered(backend));
    return status;
}

/* Uses the bytes up to the end of the next reply. */
static enum reply_status receive(struct backend *backend, struct slice bytes, size_t *used)
{
    if (backend->trailer.state != TRAILER_NOT_EXPECTED)
        return receive_trailer(backend, bytes, used);
    struct request *request = backend->awaiting.first;
    if (!request)
        return REPLY_MALFORMED;
    if (!backend->in_reply) {
        backend->framer.further = request->further;
        backend->is_tainted |= request->sets_state && bytes.data[0] != '+';
    }
    if (request->has_trailer && !backend->in_reply && !request->further && bytes.data[0] == '-') {
        trailer_expect(&backend->trailer, TRAILER_AFTER_ERROR, backend->answered);
        return receive_trailer(backend, bytes, used);
    }

    enum reply_status status = reply_frame(&backend->framer, bytes, used);
    if (status == REPLY_MALFORMED)
        return status;
    backend->in_reply = status == REPLY_PARTIAL;
    if (status == REPLY_COMPLETE) {
        if (request->has_trailer)
            trailer_expect(&backend->trailer, TRAILER_AFTER_REPLY, backend->answered);
        take_answered(backend);
    }
    request_receive(request, backend->connection.input.buffer, (struct slice){bytes.data, *used},
                    status == REPLY_COMPLETE);
    return status;
}

static void on_received(struct connection *connection)
{
    struct backend *backend = backend_of(connection);
    struct slice bytes = input_bytes(&connection->input);
    while (bytes.length > 0) {
        size_t used = 0;
        if (receive(backend, bytes, &used) == REPLY_MALFORMED) {
            lose_connection(backend,
                            backend->trailer.state != TRAILER_NOT_EXPECTED
                                ? "it is busy with a script, or its replies are out of step"
                                : "it sent something that is not a reply");
            return;
        }
        bytes = (struct slice){bytes.data + used, bytes.length - used};
    }
    input_clear(&backend->relay->loop.pool, &connection->input);
    if (is_busy(backend))
        backend->progress_ms = clock_now_ms();
}

static void on_sent(struct connection *connection, size_t length)
{
    struct backend *backend = backend_of(connection);
    /* A frozen server's kernel still takes bytes, so only the oldest request's count. */
    if (oldest_is_leaving(backend) && length > 0)
        backend->progress_ms = clock_now_ms();
    while (length > backend->unwritten) {
        length -= backend->unwritten;
        struct request *request = queue_pop(&backend->unsent);
        queue_push(&backend->awaiting, request);
        backend->unwritten = request->wire_size;
    }
    backend->unwritten -= length;
}

static void on_ended(struct connection *connection, int cause)
{
    lose_connection(backend_of(connection), cause ? strerror(cause) : "it closed the connection");
}

static void on_retired(struct connection *connection)
{
    struct backend *backend = backend_of(connection);
    end(backend, "the proxy has no more use for the connection");
    event_free(backend->timer);
    free(backend);
}

static const struct connection_handlers connection_handlers = {
    .received = on_received,
    .sent = on_sent,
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
    backend->is_fresh = true;
    arc4random_buf(&backend->trailer.secret, sizeof(backend->trailer.secret));
    note_failure(backend, "it has not answered yet");
    backend->timer = memory_require(evtimer_new(relay->loop.base, on_timer, backend));
    set_timer(backend, relay->options.server_timeout_ms);
    connection_init(&backend->connection, &relay->loop, &connection_handlers);
    backend->connection.output.least_buffer = kind == BACKEND_SHARED ? USUAL_OUTPUT : 0;
    struct connector_options options = {.dialect = dialect, .asks_id = kind == BACKEND_DEDICATED};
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

bool backend_is_connected(const struct backend *backend)
{
    return backend->state == BACKEND_CONNECTED;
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

struct rope *backend_begin(struct backend *backend)
{
    backend->begun_at = backend->connection.output.length;
    return &backend->connection.output;
}

void backend_submit(struct backend *backend, struct request *request)
{
    bool was_busy = is_busy(backend);
    if (request->has_trailer)
        trailer_encode(&backend->relay->loop.pool, &backend->connection.output, &backend->trailer,
                       backend->submitted);
    request->wire_size = backend->connection.output.length - backend->begun_at;
    queue_push(&backend->unsent, request);
    backend->submitted++;
    if (backend->state != BACKEND_CONNECTED)
        return;
    if (!was_busy)
        start_waiting(backend);
    connection_send(&backend->connection);
}

void backend_outdate(struct backend *backend)
{
    backend->marked = backend->outdated = backend->submitted;
    if (backend->state != BACKEND_CONNECTED && !backend->is_fresh)
        fail_unsent(backend, backend->outdated);
}

void backend_mark(struct backend *backend)
{
    backend->marked = backend->submitted;
}

bool backend_has_marked_requests(const struct backend *backend)
{
    return backend->answered < backend->marked;
}
