#include "proxy/relay/backend_state.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"

#define USUAL_OUTPUT (16 * KIB)
#define REPLACED "a failover has replaced it"

void backend_explain_absence(const struct backend *backend, bool has_siblings, struct error *error)
{
    error_format(error, "ERR server %s is unavailable (%s); %s", backend->address.text,
                 backend->failure,
                 has_siblings ? "the command may have run on the other groups"
                              : "the command was not sent to it");
}

/* There can be a dedicated back end for each client, and all are lost at once. */
static bool may_warn(const struct backend *backend)
{
    return !backend->relay->expects_loss &&
           (backend->kind != BACKEND_DEDICATED || relay_may_warn(backend->relay));
}

static void enter(struct backend *backend, enum backend_state state)
{
    enum log_level notice =
        backend->is_main && !backend->relay->expects_loss ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG;
    enum backend_state previous = backend->state;
    backend->state = state;
    backend->has_tried = false;
    backend->is_impatient &= state == BACKEND_AWAY;
    if (previous == BACKEND_CONNECTED) {
        /* Servers close idle connections as a matter of course. */
        log_write(is_busy(backend) && may_warn(backend) ? LOG_LEVEL_WARNING : notice,
                  "lost the connection to server %s: %s", backend->address.text, backend->failure);
        backend_disconnect(backend, state == BACKEND_AWAY);
        if (backend->answered < backend->outdated)
            backend_recall_unsent(backend);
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
        if (backend->unsent.first && !backend->terms.is_suspended)
            connection_send(&backend->connection);
        break;
    case BACKEND_AWAY:
        set_timer(backend, backend->terms.patience_ms);
        break;
    case BACKEND_UNAVAILABLE:
        log_write((backend->is_main || (is_busy(backend) && backend->kind != BACKEND_REPLICA)) &&
                          may_warn(backend)
                      ? LOG_LEVEL_WARNING
                      : LOG_LEVEL_DEBUG,
                  "server %s is unavailable (%s); commands for its slots fail until it is back",
                  backend->address.text, backend->failure);
        backend_fail_unsent(backend);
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

/* A borrower of whose requests the server has seen nothing has no state to lose. */
static bool is_untouched(const struct backend *backend)
{
    return backend->kind == BACKEND_DEDICATED && backend->answered == backend->lent &&
           !backend->awaiting.first && backend->unsent.first;
}

void backend_lose_connection(struct backend *backend, const char *failure)
{
    note_failure(backend, failure);
    bool goes_on = backend->kind == BACKEND_SHARED || is_untouched(backend);
    enter(backend, goes_on ? BACKEND_AWAY : BACKEND_UNAVAILABLE);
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
    backend_disconnect(backend, false);
    backend_fail_unsent(backend);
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
    if (oldest_is_leaving(backend) && !backend->terms.is_suspended)
        state.events |= POLLOUT;
    return poll(&state, 1, 0) > 0;
}

static const char *name_silence(const struct backend *backend)
{
    if (backend->terms.is_suspended)
        return "its group has not elected a master in the time allowed";
    return backend->terms.patience_ms > backend->relay->options.server_timeout_ms
               ? "no answer, and no failover, in the time that down-after-ms allows"
               : "no answer within server-timeout-ms";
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

    int64_t timeout_ms = backend->terms.patience_ms;
    int64_t silent_ms = clock_now_ms() - backend->progress_ms;
    if (silent_ms < timeout_ms) {
        set_timer(backend, timeout_ms - silent_ms);
    } else if (has_unseen_progress(backend)) {
        start_waiting(backend);
    } else {
        snprintf(backend->failure, sizeof(backend->failure), "%s, %lld ms", name_silence(backend),
                 (long long)timeout_ms);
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
    receipts_clear(&backend->receipts);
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
    backend->terms.patience_ms = relay->options.server_timeout_ms;
    arc4random_buf(&backend->trailer.secret, sizeof(backend->trailer.secret));
    note_failure(backend, "it has not answered yet");
    backend->timer = memory_require(evtimer_new(relay->loop.base, on_timer, backend));
    set_timer(backend, relay->options.server_timeout_ms);
    connection_init(&backend->connection, &relay->loop, &connection_handlers);
    backend->connection.output.least_buffer = kind == BACKEND_DEDICATED ? 0 : USUAL_OUTPUT;
    struct connector_options options = {.carries_writes = kind != BACKEND_REPLICA,
                                        .dialect = dialect,
                                        .asks_id = kind == BACKEND_DEDICATED,
                                        .wants_replica = kind == BACKEND_REPLICA};
    backend->connector =
        connector_new(relay, &backend->address, options, &connector_handlers, backend);
    connector_start(backend->connector);
    return backend;
}

void backend_set_terms(struct backend *backend, const struct backend_terms *terms)
{
    if (!backend->connector)
        return;
    struct backend_terms former = backend->terms;
    backend->terms = *terms;
    connector_set_promotion(backend->connector, terms->promotion);
    if (terms->is_node)
        connector_expect_node(backend->connector);
    backend->sifts =
        terms->is_node && backend->kind != BACKEND_REPLICA && backend->relay->options.sift;
    if (backend->kind == BACKEND_SHARED || backend->sifts) {
        backend->sent.least_buffer = backend->connection.output.least_buffer;
        backend->connection.sent = &backend->sent;
    }
    if (backend->state == BACKEND_AWAY && terms->patience_ms != former.patience_ms)
        set_timer(backend, terms->patience_ms);
    if (terms->is_suspended) {
        connection_withhold(&backend->connection);
    } else if (former.is_suspended && backend->state == BACKEND_CONNECTED && is_busy(backend)) {
        start_waiting(backend);
        if (backend->connection.output.length > 0)
            connection_send(&backend->connection);
    }
    receipts_review(backend, former.acks);
}

void backend_redirect(struct backend *backend, const struct address *address)
{
    if (!backend->connector)
        return;
    if (backend->kind != BACKEND_SHARED && !is_untouched(backend)) {
        end(backend, REPLACED);
        return;
    }
    bool was_connected = backend->state == BACKEND_CONNECTED;
    backend->state = BACKEND_AWAY;
    note_failure(backend, REPLACED);
    if (was_connected)
        backend_disconnect(backend, true);
    backend->address = *address;
    note_failure(backend, "it has been promoted, and has not answered yet");
    connector_restart(backend->connector);
    enter(backend, BACKEND_AWAY);
    if (backend->answered < backend->outdated)
        backend_recall_unsent(backend);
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

void backend_hurry(struct backend *backend)
{
    if (!backend->connector || backend->state == BACKEND_CONNECTED)
        return;
    enter(backend, BACKEND_AWAY);
    connector_hurry(backend->connector);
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

enum peer_kind backend_peer(const struct backend *backend)
{
    return backend->connector ? connector_peer(backend->connector) : PEER_KIND_SERVER;
}

bool backend_is_shared(const struct backend *backend)
{
    return backend->kind == BACKEND_SHARED;
}

bool backend_is_admitting(const struct backend *backend)
{
    return backend->state != BACKEND_UNAVAILABLE &&
           backend->connection.output.length < backend->relay->options.max_server_queue;
}

void backend_explain_refusal(const struct backend *backend, bool has_siblings, struct error *error)
{
    if (backend->state == BACKEND_UNAVAILABLE)
        backend_explain_absence(backend, has_siblings, error);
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
    request->was_not_sent = true;
    request_fail(request, "%s", error.text);
}

void backend_outdate(struct backend *backend)
{
    backend->marked = backend->outdated = backend->submitted;
    if (backend->state != BACKEND_CONNECTED)
        backend_recall_unsent(backend);
}

void backend_mark(struct backend *backend)
{
    backend->marked = backend->submitted;
}

bool backend_has_marked_requests(const struct backend *backend)
{
    const struct request *held = backend->receipts.held.first;
    return (held ? held->number : backend->answered) < backend->marked;
}
