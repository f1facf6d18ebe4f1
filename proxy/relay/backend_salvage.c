/* What becomes of a back end's requests when it has no connection. */
#include "proxy/relay/backend_state.h"

static struct buffer_pool *pool_of(const struct backend *backend)
{
    return &backend->relay->loop.pool;
}

static void fail_as_lost(const struct backend *backend, struct request *request)
{
    request->was_lost = true;
    request_fail(request, "ERR lost the connection to server %s (%s); the command may have run",
                 backend->address.text, backend->failure);
}

static void fail_for_absence(const struct backend *backend, struct request *request)
{
    if (request->was_repeated) {
        fail_as_lost(backend, request);
        return;
    }
    struct error error;
    backend_explain_absence(backend, request->has_siblings, &error);
    request->was_not_sent = true;
    request_fail(request, "%s", error.text);
}

void backend_fail_unsent(struct backend *backend)
{
    for (struct request *request; (request = queue_pop(&backend->unsent)); backend->answered++) {
        rope_drop(pool_of(backend), &backend->connection.output, request->wire_size);
        fail_for_absence(backend, request);
    }
}

/* Moves a request's commands from the front of `bytes`, and drops its trailer. */
static void take_commands(struct backend *backend, const struct request *request,
                          struct rope *bytes, struct rope *commands)
{
    size_t trailer_size = request->has_trailer ? TRAILER_SIZE : 0;
    rope_move(pool_of(backend), commands, bytes, request->wire_size - trailer_size);
    rope_drop(pool_of(backend), bytes, trailer_size);
}

static struct rope take_output(struct backend *backend)
{
    struct rope bytes = backend->connection.output;
    backend->connection.output = (struct rope){.least_buffer = bytes.least_buffer};
    return bytes;
}

/* The queue is emptied first, since some of them may come back to it. */
void backend_recall_unsent(struct backend *backend)
{
    const struct relay_options *options = &backend->relay->options;
    struct request_queue recalled = backend->unsent;
    struct rope bytes = take_output(backend);
    backend->unsent = (struct request_queue){0};
    backend->answered = backend->submitted;
    for (struct request *request; (request = queue_pop(&recalled));) {
        struct rope commands = {0};
        take_commands(backend, request, &bytes, &commands);
        if (!options->recall(options->context, backend, request, &commands))
            fail_for_absence(backend, request);
        rope_clear(pool_of(backend), &commands);
    }
}

/* The requests of an ended connection, each queue in order. */
struct salvage {
    struct request_queue kept, lost, dropped;
    struct rope bytes; /* of those that are kept */
    uint64_t number;   /* of the next to be sorted */
    uint64_t kept_count, marked_count, outdated_count;
};

static void keep(struct backend *backend, struct salvage *salvage, struct request *request,
                 struct rope *bytes)
{
    rope_move(pool_of(backend), &salvage->bytes, bytes, request->wire_size);
    queue_push(&salvage->kept, request);
    salvage->kept_count++;
    salvage->marked_count += salvage->number < backend->marked;
    salvage->outdated_count += salvage->number < backend->outdated;
}

/* A read must not see what its client's later write may have done. And it is repeated only once, in
 * case it is what has killed the server. */
static bool can_repeat(const struct request *request)
{
    return request->effect == EFFECT_READ && !request->client->last_lost &&
           !request->was_repeated && !request->streaming;
}

/* `bytes` are those of every request that is awaited, or none. */
static void sort_awaiting(struct backend *backend, struct salvage *salvage, struct rope *bytes)
{
    bool has_bytes = bytes->length > 0;
    for (struct request *next = backend->awaiting.first; next; next = next->next_of_backend)
        if (next->effect != EFFECT_READ)
            next->client->last_lost = next;
    for (struct request *request; (request = queue_pop(&backend->awaiting)); salvage->number++) {
        if (has_bytes && can_repeat(request)) {
            request_rewind(request);
            keep(backend, salvage, request, bytes);
            continue;
        }
        if (request->client->last_lost == request)
            request->client->last_lost = NULL;
        rope_drop(pool_of(backend), bytes, has_bytes ? request->wire_size : 0);
        queue_push(&salvage->lost, request);
    }
}

static void sort_unsent(struct backend *backend, struct salvage *salvage, struct rope *bytes)
{
    for (struct request *request; (request = queue_pop(&backend->unsent)); salvage->number++) {
        if (request->is_bound) {
            rope_drop(pool_of(backend), bytes, request->wire_size);
            queue_push(&salvage->dropped, request);
        } else {
            keep(backend, salvage, request, bytes);
        }
    }
}

/* They are numbered as if the others had come first, so their trailers are written anew. */
static void queue_again(struct backend *backend, struct salvage *salvage)
{
    struct rope *output = &backend->connection.output;
    backend->answered = backend->submitted - salvage->kept_count;
    backend->marked = backend->answered + salvage->marked_count;
    backend->outdated = backend->answered + salvage->outdated_count;
    backend->unsent = salvage->kept;
    uint64_t number = backend->answered;
    for (struct request *next = backend->unsent.first; next; next = next->next_of_backend) {
        take_commands(backend, next, &salvage->bytes, output);
        if (next->has_trailer)
            trailer_encode(pool_of(backend), output, &backend->trailer, number);
        number++;
    }
}

void backend_disconnect(struct backend *backend, bool repeats_reads)
{
    struct buffer_pool *pool = pool_of(backend);
    struct request_queue unconfirmed = receipts_abandon(backend);
    struct rope unsent = take_output(backend);
    /* A plain close would let the kernel deliver failed requests long afterwards. */
    connection_abort(&backend->connection);
    backend_trim_sent(backend);
    rope_pass(pool, &backend->sent, &unsent, backend->unwritten);
    if (!repeats_reads || backend->sent.length != backend->awaiting_size)
        rope_clear(pool, &backend->sent);
    backend->unwritten = backend->awaiting_size = 0;
    if (backend->awaiting.first)
        backend->awaiting.first->was_cut_short = backend->in_reply;
    backend->in_reply = backend->is_sifting = false;
    backend->framer = (struct reply_framer){0};
    rope_clear(pool, &backend->push);
    trailer_reset(pool, &backend->trailer);

    struct salvage salvage = {.number = backend->answered};
    sort_awaiting(backend, &salvage, &backend->sent);
    sort_unsent(backend, &salvage, &unsent);
    queue_again(backend, &salvage);

    /* Last, since their listeners may submit others. */
    for (struct request *request; (request = queue_pop(&unconfirmed));) {
        request->was_cut_short = true;
        fail_as_lost(backend, request);
    }
    for (struct request *request; (request = queue_pop(&salvage.lost));)
        fail_as_lost(backend, request);
    for (struct request *request; (request = queue_pop(&salvage.dropped));)
        fail_for_absence(backend, request);
}
