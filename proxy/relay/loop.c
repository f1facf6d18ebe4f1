#include "proxy/relay/loop.h"

#include <errno.h>

#include "common/clock.h"

enum {
    HOLD_TICK_MS = 2
};

/* Releases the output that has been held for a whole tick. */
static void on_hold_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct loop *loop = context;
    struct connection *oldest;
    while ((oldest = TAILQ_FIRST(&loop->held)) && oldest->held_tick != loop->tick)
        connection_send(oldest);
    loop->tick++;
    loop->hold_timer_set = false;
}

bool loop_init(struct loop *loop, bool use_io_uring, struct error *error)
{
    struct event_config *config = memory_require(event_config_new());
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK);
    loop->base = event_base_new_with_config(config);
    int cause = errno;
    event_config_free(config);
    if (!loop->base)
        return error_set(error, "cannot create an event loop: %s", strerror(cause));

    buffer_pool_init(&loop->pool);
    TAILQ_INIT(&loop->readable);
    TAILQ_INIT(&loop->revisits);
    TAILQ_INIT(&loop->due);
    TAILQ_INIT(&loop->held);
    loop->tick = 0;
    loop->hold_timer_set = false;
    loop->hold_timer = memory_require(evtimer_new(loop->base, on_hold_timer, loop));
    transfers_init(&loop->transfers, use_io_uring);
    return true;
}

void loop_clear(struct loop *loop)
{
    transfers_clear(&loop->transfers);
    event_free(loop->hold_timer);
    event_base_free(loop->base);
    buffer_pool_clear(&loop->pool);
}

static void read_batch(struct loop *loop)
{
    struct connection *batch[TRANSFER_BATCH];
    size_t count = 0;
    for (; count < transfers_capacity(&loop->transfers) && !TAILQ_EMPTY(&loop->readable); count++) {
        struct connection *connection = batch[count] = TAILQ_FIRST(&loop->readable);
        TAILQ_REMOVE(&loop->readable, connection, readable_link);
        connection->is_readable = false;
        struct transfer *transfer = &loop->transfers.batch[count];
        transfer->socket = connection->socket;
        transfer->vectors->iov_base =
            input_make_room(&loop->pool, &connection->input, &transfer->vectors->iov_len);
    }
    transfers_run(&loop->transfers, TRANSFER_READ, count);
    for (size_t index = 0; index < count; index++)
        if (batch[index]->socket >= 0)
            connection_finish_read(batch[index], loop->transfers.batch[index].result);
}

static void write_batch(struct loop *loop)
{
    struct connection *batch[TRANSFER_BATCH];
    size_t count = 0;
    for (; count < transfers_capacity(&loop->transfers) && !TAILQ_EMPTY(&loop->due); count++) {
        struct connection *connection = batch[count] = TAILQ_FIRST(&loop->due);
        connection_set_output_state(connection, OUTPUT_IDLE);
        struct transfer *transfer = &loop->transfers.batch[count];
        transfer->socket = connection->socket;
        transfer->message.msg_iovlen =
            rope_vectors(&connection->output, transfer->vectors, TRANSFER_VECTORS);
    }
    transfers_run(&loop->transfers, TRANSFER_WRITE, count);
    for (size_t index = 0; index < count; index++)
        if (batch[index]->socket >= 0)
            connection_finish_write(batch[index], loop->transfers.batch[index].result);
}

void loop_settle(struct loop *loop)
{
    do {
        struct connection *connection;
        while ((connection = TAILQ_FIRST(&loop->revisits))) {
            TAILQ_REMOVE(&loop->revisits, connection, revisit_link);
            connection->wants_revisit = false;
            connection->handlers->revisit(connection);
        }
        while (!TAILQ_EMPTY(&loop->due))
            write_batch(loop);
    } while (!TAILQ_EMPTY(&loop->revisits));

    if (!TAILQ_EMPTY(&loop->held) && !loop->hold_timer_set) {
        struct timeval tick = clock_interval(HOLD_TICK_MS);
        loop->hold_timer_set = evtimer_add(loop->hold_timer, &tick) == 0;
    }
}

void loop_turn(struct loop *loop)
{
    event_base_loop(loop->base, EVLOOP_ONCE);
    while (!TAILQ_EMPTY(&loop->readable))
        read_batch(loop);
    loop_settle(loop);
}
