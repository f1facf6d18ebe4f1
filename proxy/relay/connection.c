#include "proxy/relay/connection.h"

#include <errno.h>
#include <unistd.h>

#include "proxy/relay/loop.h"

static void on_readable(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    struct connection *connection = context;
    if (!connection->is_readable)
        TAILQ_INSERT_TAIL(&connection->loop->readable, connection, readable_link);
    connection->is_readable = true;
}

static void on_writable(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    connection_set_output_state(context, OUTPUT_DUE);
}

void connection_init(struct connection *connection, struct loop *loop,
                     const struct connection_handlers *handlers)
{
    *connection = (struct connection){.loop = loop, .handlers = handlers, .socket = -1};
}

bool connection_open(struct connection *connection, int socket)
{
    connection->socket = socket;
    event_assign(&connection->readable_event, connection->loop->base, socket, EV_READ | EV_PERSIST,
                 on_readable, connection);
    if (connection_resume_reading(connection))
        return true;
    close(socket);
    connection->socket = -1;
    return false;
}

static void stop_waiting_for_room(struct connection *connection)
{
    if (connection->writable_event)
        event_free(connection->writable_event);
    connection->writable_event = NULL;
}

void connection_withhold(struct connection *connection)
{
    connection_set_output_state(connection, OUTPUT_IDLE);
    stop_waiting_for_room(connection);
}

void connection_drop_output(struct connection *connection)
{
    connection_withhold(connection);
    rope_clear(&connection->loop->pool, &connection->output);
}

void connection_close(struct connection *connection)
{
    if (connection->socket < 0)
        return;
    connection_pause_reading(connection);
    connection_drop_output(connection);
    close(connection->socket);
    connection->socket = -1;
    input_clear(&connection->loop->pool, &connection->input);
}

void connection_abort(struct connection *connection)
{
    struct linger at_once = {.l_onoff = 1};
    if (connection->socket >= 0)
        setsockopt(connection->socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof(at_once));
    connection_close(connection);
}

bool connection_resume_reading(struct connection *connection)
{
    if (!connection->reading)
        connection->reading = event_add(&connection->readable_event, NULL) == 0;
    return connection->reading;
}

void connection_pause_reading(struct connection *connection)
{
    if (connection->reading)
        event_del(&connection->readable_event);
    if (connection->is_readable)
        TAILQ_REMOVE(&connection->loop->readable, connection, readable_link);
    connection->reading = connection->is_readable = false;
}

void connection_revisit(struct connection *connection)
{
    if (!connection->wants_revisit)
        TAILQ_INSERT_TAIL(&connection->loop->revisits, connection, revisit_link);
    connection->wants_revisit = true;
}

void connection_set_output_state(struct connection *connection, enum output_state state)
{
    struct loop *loop = connection->loop;
    struct connection_list *due =
        connection->handlers->is_server ? &loop->due_servers : &loop->due_clients;
    if (connection->output_state == OUTPUT_HELD)
        TAILQ_REMOVE(&loop->held, connection, output_link);
    else if (connection->output_state == OUTPUT_DUE)
        TAILQ_REMOVE(due, connection, output_link);

    connection->output_state = state;
    if (state == OUTPUT_HELD) {
        connection->held_tick = loop->tick;
        TAILQ_INSERT_TAIL(&loop->held, connection, output_link);
    } else if (state == OUTPUT_DUE) {
        TAILQ_INSERT_TAIL(due, connection, output_link);
    }
}

static bool is_failure(ssize_t result)
{
    return result < 0 && result != -EAGAIN && result != -EINTR;
}

void connection_finish_read(struct connection *connection, ssize_t result)
{
    if (result > 0) {
        connection->input.end += result;
        connection->handlers->received(connection);
        return;
    }
    input_settle(&connection->loop->pool, &connection->input);
    if (result == 0 || is_failure(result))
        connection->handlers->ended(connection, (int)-result);
}

/* The event stays until the output is empty, so a long one costs two epoll_ctl() calls in all. */
static bool wait_for_room(struct connection *connection)
{
    connection_set_output_state(connection, OUTPUT_BLOCKED);
    if (connection->writable_event)
        return true;
    connection->writable_event =
        memory_require(event_new(connection->loop->base, connection->socket, EV_WRITE | EV_PERSIST,
                                 on_writable, connection));
    return event_add(connection->writable_event, NULL) == 0;
}

void connection_finish_write(struct connection *connection, ssize_t result)
{
    if (is_failure(result)) {
        connection->handlers->ended(connection, (int)-result);
        return;
    }
    size_t length = result > 0 ? result : 0;
    if (connection->sent)
        rope_pass(&connection->loop->pool, connection->sent, &connection->output, length);
    else
        rope_drop(&connection->loop->pool, &connection->output, length);
    connection->handlers->sent(connection, length);
    if (connection->output.length == 0)
        stop_waiting_for_room(connection);
    else if (!wait_for_room(connection))
        connection->handlers->ended(connection, ENOMEM);
}
