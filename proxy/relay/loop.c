#include "proxy/relay/loop.h"

#include <errno.h>
#include <poll.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/timer.h"

enum {
    HOLD_TICK_MS = 2,
    LONG_ABSENCE_MS = 100,
};

/* A turn that has read this much is a large batch already, and more may be waiting. */
#define PAUSE_LIMIT (32 * KIB)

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

bool loop_init(struct loop *loop, bool use_io_uring, int64_t max_batch_delay_us,
               struct error *error)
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
    TAILQ_INIT(&loop->due_servers);
    TAILQ_INIT(&loop->due_clients);
    TAILQ_INIT(&loop->held);
    loop->pacer = (struct pacer){.longest_us = max_batch_delay_us};
    loop->awake_ms = 0;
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

/* Returns how many bytes came. */
static size_t read_batch(struct loop *loop)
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
    /* A blocked client's end comes first, or it would get what another client pushes. */
    for (size_t index = 0; index < count; index++)
        if (loop->transfers.batch[index].result <= 0 && batch[index]->socket >= 0)
            connection_finish_read(batch[index], loop->transfers.batch[index].result);
    size_t total = 0;
    for (size_t index = 0; index < count; index++) {
        ssize_t result = loop->transfers.batch[index].result;
        total += MAX(result, 0);
        if (result > 0 && batch[index]->socket >= 0)
            connection_finish_read(batch[index], result);
    }
    return total;
}

static bool was_absent(struct loop *loop)
{
    int64_t before_ms = loop->awake_ms;
    loop->awake_ms = clock_read_us(CLOCK_MONOTONIC_COARSE) / 1000;
    return loop->awake_ms - before_ms >= LONG_ABSENCE_MS;
}

static bool has_hung_up(const struct connection *connection)
{
    struct pollfd state = {.fd = connection->socket, .events = POLLRDHUP};
    return connection->socket >= 0 && poll(&state, 1, 0) > 0;
}

static void read_to_end(struct connection *connection)
{
    for (ssize_t length = 1; length > 0 && connection->socket >= 0;) {
        size_t room;
        char *end = input_make_room(&connection->loop->pool, &connection->input, &room);
        length = recv(connection->socket, end, room, 0);
        connection_finish_read(connection, length < 0 ? -errno : length);
    }
}

/* A server may have closed a connection while this thread was stopped, behind replies that are
 * still unread. A request written to it would be lost, and be taken for one that may have run. */
static void see_hang_ups(struct loop *loop)
{
    const struct connection *last;
    do {
        last = TAILQ_LAST(&loop->readable, connection_list);
        event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    } while (last != TAILQ_LAST(&loop->readable, connection_list));

    size_t count = 0;
    struct connection *connection, **ended = NULL;
    TAILQ_FOREACH (connection, &loop->readable, readable_link) {
        if (connection->handlers->is_server && has_hung_up(connection)) {
            ended = memory_resize(ended, count + 1, sizeof(struct connection *));
            ended[count++] = connection;
        }
    }
    for (size_t index = 0; index < count; index++)
        read_to_end(ended[index]);
    free(ended);
}

static size_t read_ready(struct loop *loop, int flags)
{
    event_base_loop(loop->base, EVLOOP_ONCE | flags);
    if (was_absent(loop))
        see_hang_ups(loop);
    size_t total = 0;
    while (!TAILQ_EMPTY(&loop->readable))
        total += read_batch(loop);
    return total;
}

/* Servers come first, so that they work while clients are being answered. */
static struct connection *next_due(const struct loop *loop, bool with_servers)
{
    struct connection *server = with_servers ? TAILQ_FIRST(&loop->due_servers) : NULL;
    return server ? server : TAILQ_FIRST(&loop->due_clients);
}

static void write_batch(struct loop *loop, bool with_servers)
{
    struct connection *batch[TRANSFER_BATCH];
    size_t count = 0;
    for (; count < transfers_capacity(&loop->transfers) && next_due(loop, with_servers); count++) {
        struct connection *connection = batch[count] = next_due(loop, with_servers);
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

static void write_due(struct loop *loop, bool with_servers)
{
    while (next_due(loop, with_servers))
        write_batch(loop, with_servers);
}

static void revisit_all(struct loop *loop)
{
    struct connection *connection;
    while ((connection = TAILQ_FIRST(&loop->revisits))) {
        TAILQ_REMOVE(&loop->revisits, connection, revisit_link);
        connection->wants_revisit = false;
        connection->handlers->revisit(connection);
    }
}

void loop_settle(struct loop *loop)
{
    do {
        revisit_all(loop);
        write_due(loop, true);
    } while (!TAILQ_EMPTY(&loop->revisits));

    if (!TAILQ_EMPTY(&loop->held) && !loop->hold_timer_set) {
        loop->hold_timer_set = timer_start(loop->hold_timer, HOLD_TICK_MS);
    }
}

/* Only replies end the sleep early, so no client pays for waking this thread. */
static void sleep_for_replies(const struct loop *loop, int64_t wait_us)
{
    struct pollfd servers[TRANSFER_BATCH];
    nfds_t count = 0;
    const struct connection *server;
    TAILQ_FOREACH (server, &loop->due_servers, output_link)
        if (count < ARRAY_LENGTH(servers))
            servers[count++] = (struct pollfd){.fd = server->socket, .events = POLLIN};
    if (wait_us > 0)
        ppoll(servers, count, &(struct timespec){.tv_nsec = wait_us * 1000}, NULL);
}

/* Goes on reading, and answering clients, until the pacer lets the servers be written to. */
static void gather_more(struct loop *loop)
{
    int64_t now_us = clock_read_us(CLOCK_MONOTONIC);
    if (pacer_period_is_over(&loop->pacer, now_us))
        pacer_review(&loop->pacer, now_us, clock_read_us(CLOCK_THREAD_CPUTIME_ID));
    int64_t end_us = now_us + pacer_next_write(&loop->pacer, now_us);
    for (; end_us - now_us >= PACER_SHORTEST_WAIT_US; now_us = clock_read_us(CLOCK_MONOTONIC)) {
        write_due(loop, false);
        sleep_for_replies(loop, end_us - clock_read_us(CLOCK_MONOTONIC));
        read_ready(loop, EVLOOP_NONBLOCK);
    }
}

void loop_turn(struct loop *loop)
{
    if (read_ready(loop, 0) < PAUSE_LIMIT && !TAILQ_EMPTY(&loop->due_servers))
        gather_more(loop);
    revisit_all(loop);
    if (was_absent(loop))
        see_hang_ups(loop);
    loop_settle(loop);
}
