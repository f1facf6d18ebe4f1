#include "proxy/relay/receipts.h"

#include <sys/param.h>

#include "common/log.h"
#include "common/resp/encode.h"
#include "proxy/relay/abdication.h"
#include "proxy/relay/backend_state.h"
#include "proxy/relay/redirect.h"

enum {
    TICK_MS = 20,
    INQUEST_MS = 3 * TICK_MS,
    /* A WAIT that times out tells how many replicas do have the writes, which may be enough under
     * the next terms. But the next WAIT is for a later offset, so a distant replica needs longer.
     */
    SHORTEST_WAIT_MS = 100,
    LONGEST_WAIT_MS = 1000,
};

#define MARK_SCRIPT                                                                                \
    "#!lua flags=allow-oom\nredis.call('SET', KEYS[1], '') redis.call('DEL', KEYS[1])"

/* A stock node replicates no message. But in Redis 7.0 any command moves its connection's offset to
 * the server's, and one that is no write is not paused in a manual failover. */
void receipts_encode_mark(const struct backend *lane, struct rope *rope)
{
    struct buffer_pool *pool = &lane->relay->loop.pool;
    enum peer_kind peer = backend_peer(lane);
    if (peer == PEER_KIND_STOCK_7_0)
        ENCODE_COMMAND(pool, rope, slice_of("PING"));
    else if (peer == PEER_KIND_STOCK)
        ENCODE_COMMAND(pool, rope, slice_of("EVAL"), slice_of(MARK_SCRIPT), slice_of("1"),
                       slice_of(lane->terms.mark_key.text));
    else
        rope_copy(pool, rope, slice_of(RECEIPTS_MARK));
}

static struct backend *owner_of(struct part_listener *listener)
{
    return CONTAINER_OF(listener, struct backend, receipts.listener);
}

static void forget_chore(struct receipts *receipts)
{
    if (receipts->chore)
        request_disown_chore(receipts->chore);
    receipts->chore = NULL;
}

static void dismiss_aide(struct receipts *receipts)
{
    forget_chore(receipts);
    if (receipts->aide)
        backend_retire(receipts->aide);
    receipts->aide = NULL;
    receipts->is_aide_proven = false;
}

static void fail_all(struct backend *backend, const char *cause)
{
    struct request_queue held = backend->receipts.held;
    backend->receipts.held = (struct request_queue){0};
    if (held.first && relay_may_warn(backend->relay))
        log_warning("failing writes that server %s has run: %s", backend->address.text, cause);
    for (struct request *request; (request = queue_pop(&held));) {
        request->was_lost = request->was_cut_short = true;
        request_fail(request,
                     "ERR write-acks is replica, and the replicas of server %s have not confirmed "
                     "the write (%s); the command may have run",
                     backend->address.text, cause);
    }
}

static void release(struct backend *backend)
{
    struct receipts *receipts = &backend->receipts;
    size_t acks = backend->terms.acks;
    uint64_t end = acks == 0 ? UINT64_MAX : receipts->count >= acks ? receipts->counted : 0;
    while (receipts->held.first && receipts->held.first->number < end) {
        receipts->waited_ms = 0;
        request_answer(queue_pop(&receipts->held));
    }
}

static void accept_count(struct backend *backend, size_t count)
{
    backend->receipts.counted = backend->receipts.asked;
    backend->receipts.count = count;
    release(backend);
    receipts_ask(backend);
}

static struct request *start_chore(struct backend *backend,
                                   void (*answered)(struct part_listener *, struct request *))
{
    struct receipts *receipts = &backend->receipts;
    receipts->listener.answered = answered;
    receipts->chore = request_start_chore(backend->relay, &receipts->listener);
    receipts->chore->is_bound = true;
    return receipts->chore;
}

/* Had the connection ended, the chore would have been forgotten. */
static void on_proven(struct part_listener *listener, struct request *chore)
{
    struct backend *backend = owner_of(listener);
    request_end_chore(chore);
    backend->receipts.chore = NULL;
    backend->receipts.is_aide_proven = true;
    accept_count(backend, backend->receipts.unproven);
}

static void prove(struct backend *backend, size_t count)
{
    backend->receipts.unproven = count;
    ENCODE_COMMAND(&backend->relay->loop.pool, backend_begin(backend), slice_of("PING"));
    backend_submit(backend, start_chore(backend, on_proven));
}

static bool may_pass(const struct backend *backend, struct slice error)
{
    return slice_begins_with(error, slice_of("BUSY ")) ||
           (backend->terms.is_node &&
            (abdication_explains(error) || redirect_read(error, false).kind != REDIRECT_NONE));
}

/* What is not settled here is asked again at the next tick. */
static void on_counted(struct part_listener *listener, struct request *chore)
{
    struct backend *backend = owner_of(listener);
    struct receipts *receipts = &backend->receipts;
    struct slice answers = rope_flatten(request_pool(chore), &chore->reply);
    struct reply answer = reply_at(answers, 0);
    if (!reply_failed(answer) || reply_failed(reply_at(answers, 1)))
        answer = reply_at(answers, 1);
    receipts->chore = NULL;
    if (chore->was_lost || chore->was_not_sent) {
        dismiss_aide(receipts);
    } else if (answer.type == ':' && receipts->aide && !receipts->is_aide_proven) {
        prove(backend, MAX(answer.number, 0));
    } else if (answer.type == ':') {
        accept_count(backend, MAX(answer.number, 0));
    } else if (!may_pass(backend, answer.text)) {
        struct error cause;
        error_format(&cause, CONNECTOR_QUOTE "%.*s", (int)MIN(answer.text.length, 200),
                     answer.text.data);
        fail_all(backend, cause.text);
    }
    request_end_chore(chore);
}

static void brief_aide(struct backend *backend)
{
    struct backend_terms terms = backend->terms;
    terms.acks = 0;
    backend_set_terms(backend->receipts.aide, &terms);
}

static struct backend *carrier_of(struct backend *backend)
{
    struct receipts *receipts = &backend->receipts;
    if (backend->kind == BACKEND_DEDICATED && backend_peer(backend) < PEER_KIND_STOCK_7_0)
        return backend;
    if (receipts->aide && !backend_is_connected(receipts->aide))
        dismiss_aide(receipts);
    if (!receipts->aide) {
        receipts->aide =
            backend_new(backend->relay, &backend->address, DIALECT_PLAIN, BACKEND_DEDICATED);
        brief_aide(backend);
    }
    return receipts->aide;
}

void receipts_ask(struct backend *backend)
{
    struct receipts *receipts = &backend->receipts;
    if (!receipts->held.first || receipts->chore)
        return;
    struct backend *carrier = carrier_of(backend);
    struct buffer_pool *pool = &backend->relay->loop.pool;
    struct rope *output = backend_begin(carrier);
    receipts_encode_mark(backend, output);
    encode_header(pool, output, '*', 3);
    encode_text(pool, output, "WAIT");
    encode_decimal(pool, output, (int64_t)backend->terms.acks);
    encode_decimal(pool, output, MIN(SHORTEST_WAIT_MS + receipts->waited_ms, LONGEST_WAIT_MS));
    receipts->asked = receipts->held.last->number + 1;
    start_chore(backend, on_counted)->further = 1;
    backend_submit(carrier, receipts->chore);
}

/* Every reply that is held came before this answer. */
static void on_inquest_answered(struct part_listener *listener, struct request *chore)
{
    struct backend *backend = CONTAINER_OF(listener, struct backend, receipts.inquest_listener);
    struct receipts *receipts = &backend->receipts;
    enum abdication outcome =
        abdication_read(reply_at(rope_flatten(request_pool(chore), &chore->reply), 0));
    request_end_chore(chore);
    receipts->inquest = NULL;
    if (outcome == ABDICATION_UNDONE)
        fail_all(backend, "a failover has replaced it");
    while (outcome == ABDICATION_KEPT && receipts->held.first)
        request_answer(queue_pop(&receipts->held));
}

static void hold_inquest(struct backend *backend)
{
    struct receipts *receipts = &backend->receipts;
    receipts->inquest_listener.answered = on_inquest_answered;
    receipts->inquest = request_start_chore(backend->relay, &receipts->inquest_listener);
    receipts->inquest->is_bound = true;
    rope_copy(&backend->relay->loop.pool, backend_begin(backend), slice_of(ABDICATION_QUESTION));
    backend_submit(backend, receipts->inquest);
}

/* Ticks are counted, so that a stall of this thread is not held against the replicas. */
static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct backend *backend = context;
    struct receipts *receipts = &backend->receipts;
    receipts->is_ticking = receipts->held.first && timer_start(receipts->timer, TICK_MS);
    receipts->waited_ms += TICK_MS;
    if (backend->terms.is_node && receipts->held.first && !receipts->inquest &&
        receipts->waited_ms % INQUEST_MS == 0)
        hold_inquest(backend);
    if (receipts->waited_ms < backend->terms.patience_ms) {
        receipts_ask(backend);
        return;
    }
    struct error cause;
    error_format(&cause, "fewer than %zu answered within %lld ms; see keyway status",
                 backend->terms.acks, (long long)backend->terms.patience_ms);
    fail_all(backend, cause.text);
}

/* A script or a transaction may write before it fails. */
static bool has_changed_nothing(const struct request *request)
{
    if (request->has_trailer || request->further)
        return false;
    return reply_is_error(&request->reply) || (request->patient && reply_is_null(&request->reply));
}

void receipts_take(struct backend *backend, struct request *request)
{
    struct receipts *receipts = &backend->receipts;
    if (has_changed_nothing(request)) {
        request_answer(request);
        return;
    }
    if (!receipts->held.first)
        receipts->waited_ms = 0;
    request->was_held = true;
    request->number = backend->answered - 1;
    queue_push(&receipts->held, request);
    if (!receipts->timer)
        receipts->timer = memory_require(evtimer_new(backend->relay->loop.base, on_tick, backend));
    if (!receipts->is_ticking)
        receipts->is_ticking = timer_start(receipts->timer, TICK_MS);
}

void receipts_review(struct backend *backend, size_t former_acks)
{
    struct receipts *receipts = &backend->receipts;
    /* Its WAIT asks for more than is needed now. */
    if (receipts->aide && backend->terms.acks < former_acks)
        dismiss_aide(receipts);
    if (receipts->aide)
        brief_aide(backend);
    release(backend);
    receipts_ask(backend);
}

struct request_queue receipts_abandon(struct backend *backend)
{
    struct receipts *receipts = &backend->receipts;
    struct request_queue held = receipts->held;
    receipts->held = (struct request_queue){0};
    receipts->counted = 0;
    if (receipts->inquest)
        request_disown_chore(receipts->inquest);
    receipts->inquest = NULL;
    dismiss_aide(receipts);
    return held;
}

void receipts_clear(struct receipts *receipts)
{
    if (receipts->timer)
        event_free(receipts->timer);
}
