#include "proxy/relay/backend_state.h"

static struct request *take_answered(struct backend *backend)
{
    backend->answered++;
    backend->awaiting_size -= backend->awaiting.first->wire_size;
    return queue_pop(&backend->awaiting);
}

static bool needs_receipt(const struct backend *backend, const struct request *request)
{
    return backend->terms.acks > 0 && request->effect == EFFECT_WRITE;
}

/* Moves the oldest request's commands out of `sent`, if all of them have been written. */
static bool take_back(struct backend *backend, struct rope *commands)
{
    const struct request *request = backend->awaiting.first;
    size_t size = request->wire_size - (request->has_trailer ? TRAILER_SIZE : 0);
    backend_trim_sent(backend);
    if (backend->sent.length < size)
        return false;
    rope_move(&backend->relay->loop.pool, commands, &backend->sent, size);
    return true;
}

/* For the oldest request, once its whole reply has been kept. */
static void conclude(struct backend *backend, bool was_sifted)
{
    const struct relay_options *options = &backend->relay->options;
    struct rope commands = {0};
    bool has_commands =
        was_sifted && backend->sieve.error_length > 0 && take_back(backend, &commands);
    struct request *request = take_answered(backend);
    bool is_taken = (has_commands || (was_sifted && request->client->is_detoured)) &&
                    options->sift(options->context, backend, request, &backend->sieve,
                                  has_commands ? &commands : NULL);
    rope_clear(&backend->relay->loop.pool, &commands);
    if (!is_taken && needs_receipt(backend, request))
        receipts_take(backend, request);
    else if (!is_taken)
        request_answer(request);
}

__attribute__((noinline)) static enum reply_status receive_sifted(struct backend *backend,
                                                                  struct slice bytes, size_t *used)
{
    struct request *request = backend->awaiting.first;
    if (!backend->in_reply)
        sieve_begin(&backend->sieve, request->further);
    enum reply_status status = sieve_frame(&backend->sieve, &backend->framer, bytes, used);
    if (status == REPLY_MALFORMED)
        return status;
    backend->in_reply = backend->is_sifting = status == REPLY_PARTIAL;
    request_keep(request, backend->connection.input.buffer, (struct slice){bytes.data, *used});
    if (status == REPLY_PARTIAL)
        return status;
    if (request->has_trailer)
        trailer_expect(&backend->trailer, TRAILER_AFTER_REPLY, backend->answered);
    conclude(backend, true);
    return status;
}

static enum reply_status receive_trailer(struct backend *backend, struct slice bytes, size_t *used)
{
    bool is_error = backend->trailer.state == TRAILER_AFTER_ERROR;
    enum reply_status status =
        trailer_read(&backend->relay->loop.pool, &backend->trailer, bytes, used,
                     is_error ? &backend->awaiting.first->reply : NULL);
    if (status != REPLY_COMPLETE || !is_error)
        return status;
    sieve_take_error(&backend->sieve, &backend->awaiting.first->reply);
    conclude(backend, backend->sifts);
    return status;
}

static enum reply_status receive_push(struct backend *backend, struct slice bytes, size_t *used)
{
    struct buffer_pool *pool = &backend->relay->loop.pool;
    enum reply_status status = reply_frame(&backend->framer, bytes, used);
    if (status == REPLY_MALFORMED)
        return status;
    rope_copy(pool, &backend->push, (struct slice){bytes.data, *used});
    if (status == REPLY_COMPLETE) {
        backend->push_handler(backend->push_context, &backend->push);
        rope_clear(pool, &backend->push);
    }
    return status;
}

static bool is_at_push(const struct backend *backend, struct slice bytes)
{
    if (!backend->push_handler || backend->in_reply || backend->trailer.word_matched > 0 ||
        backend->trailer.state == TRAILER_AFTER_ERROR)
        return false;
    return backend->push.length > 0 || bytes.data[0] == '>';
}

void backend_accept_pushes(struct backend *backend, backend_push_handler *handler, void *context)
{
    backend->push_handler = handler;
    backend->push_context = context;
}

/* Uses the bytes up to the end of the next reply. */
static enum reply_status receive(struct backend *backend, struct slice bytes, size_t *used)
{
    if (is_at_push(backend, bytes))
        return receive_push(backend, bytes, used);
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
    if (backend->sifts && (backend->in_reply ? backend->is_sifting
                                             : bytes.data[0] == '-' || request->further ||
                                                   request->client->is_detoured))
        return receive_sifted(backend, bytes, used);

    enum reply_status status = reply_frame(&backend->framer, bytes, used);
    if (status == REPLY_MALFORMED)
        return status;
    backend->in_reply = status == REPLY_PARTIAL;
    if (status == REPLY_COMPLETE) {
        if (request->has_trailer)
            trailer_expect(&backend->trailer, TRAILER_AFTER_REPLY, backend->answered);
        take_answered(backend);
    }
    struct slice piece = {bytes.data, *used};
    if (!needs_receipt(backend, request)) {
        request_receive(request, backend->connection.input.buffer, piece, status == REPLY_COMPLETE);
        return status;
    }
    request_keep(request, backend->connection.input.buffer, piece);
    if (status == REPLY_COMPLETE)
        receipts_take(backend, request);
    return status;
}

/* A server may refuse a request of which some has yet to be written. */
void backend_trim_sent(struct backend *backend)
{
    size_t wanted = backend->awaiting.first ? backend->awaiting_size - backend->unwritten : 0;
    if (backend->sent.length > wanted)
        rope_drop(&backend->relay->loop.pool, &backend->sent, backend->sent.length - wanted);
}

void backend_on_received(struct connection *connection)
{
    struct backend *backend = backend_of(connection);
    struct slice bytes = input_bytes(&connection->input);
    while (bytes.length > 0) {
        size_t used = 0;
        if (receive(backend, bytes, &used) == REPLY_MALFORMED) {
            /* Reads are not repeated on a server that would only do the same again. */
            rope_clear(&backend->relay->loop.pool, &backend->sent);
            backend_lose_connection(backend,
                                    backend->trailer.state != TRAILER_NOT_EXPECTED
                                        ? "it is busy with a script, or its replies are out of step"
                                        : "it sent something that is not a reply");
            return;
        }
        bytes = (struct slice){bytes.data + used, bytes.length - used};
    }
    input_clear(&backend->relay->loop.pool, &connection->input);
    backend_trim_sent(backend);
    if (is_busy(backend))
        backend->progress_ms = clock_now_ms();
    receipts_ask(backend);
}

void backend_on_sent(struct connection *connection, size_t length)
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
        backend->awaiting_size += request->wire_size;
    }
    backend->unwritten -= length;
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
    if (!backend->terms.is_suspended)
        connection_send(&backend->connection);
}
