#include "server/bus/wiring.h"

#include <unistd.h>

#include "common/log.h"
#include "common/net/socket.h"

/* A link's `handle`. It is freed at the end of the turn in which the link closes. */
struct wire {
    struct wiring *wiring;
    struct gossip_link *link; /* NULL once that has closed */
    struct dial *dial;
    struct connection connection;
};

static struct wire *wire_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct wire, connection);
}

static void report(struct wire *wire, enum gossip_event_kind kind, struct slice bytes)
{
    wire->wiring->step(wire->wiring,
                       (struct gossip_event){.kind = kind, .link = wire->link, .bytes = bytes});
}

static void lose(struct wire *wire)
{
    report(wire, EVENT_LOST, (struct slice){0});
}

static void on_received(struct connection *connection)
{
    struct wire *wire = wire_of(connection);
    struct wiring *wiring = wire->wiring;
    while (input_length(&connection->input) > 0 && !wire->link->is_closed) {
        struct slice bytes = input_bytes(&connection->input);
        size_t length;
        struct error error;
        /* The gossip says what is wrong with a bad one, and closes the link. */
        if (!message_measure(bytes, &length, &error))
            length = bytes.length;
        if (length == 0 || length > bytes.length)
            break;
        report(wire, EVENT_RECEIVED, (struct slice){bytes.data, length});
        connection->input.start += length;
    }
    input_settle(&wiring->relay->loop.pool, &connection->input);
    wiring->settle(wiring);
}

static void on_sent(struct connection *connection, size_t length)
{
    (void)connection, (void)length;
}

static void on_ended(struct connection *connection, int cause)
{
    (void)cause;
    struct wire *wire = wire_of(connection);
    lose(wire);
    wire->wiring->settle(wire->wiring);
}

static void on_revisit(struct connection *connection)
{
    free(wire_of(connection));
}

static const struct connection_handlers handlers = {
    .received = on_received, .sent = on_sent, .ended = on_ended, .revisit = on_revisit};

static struct wire *wire_new(struct wiring *wiring, struct gossip_link *link)
{
    struct wire *wire = link->handle = memory_new(1, sizeof(*wire));
    wire->wiring = wiring;
    wire->link = link;
    connection_init(&wire->connection, &wiring->relay->loop, &handlers);
    wiring->count++;
    return wire;
}

void wiring_adopt(struct wiring *wiring, struct gossip_link *link, int socket)
{
    struct wire *wire = wire_new(wiring, link);
    socket_tune(socket);
    if (!connection_open(&wire->connection, socket))
        on_ended(&wire->connection, 0);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    (void)failure;
    struct wire *wire = context;
    wire->dial = NULL;
    if (socket >= 0 && connection_open(&wire->connection, socket))
        report(wire, EVENT_CONNECTED, (struct slice){0});
    else
        lose(wire);
    wire->wiring->settle(wire->wiring);
}

void wiring_connect(struct wiring *wiring, struct gossip_link *link,
                    const struct peer_address *address, int64_t timeout_ms)
{
    struct wire *wire = wire_new(wiring, link);
    struct address target;
    struct error error;
    if (address_from_parts(&target, address->ip, address->bus_port, &error))
        wire->dial = dial_start(wiring->relay->dialer, &target, timeout_ms, on_dialed, wire);
    else
        lose(wire);
}

void wiring_send(struct gossip_link *link, struct slice bytes)
{
    struct wire *wire = link->handle;
    struct wiring *wiring = wire->wiring;
    if (link->is_closed)
        return;
    if (wire->connection.output.length > wiring->send_limit) {
        log_warning("closed the bus link with %s, which has left more unread than "
                    "cluster-link-sendbuf-limit allows",
                    link->peer ? link->peer->id.text : link->remote_ip);
        wiring->overflow_count++;
        lose(wire);
        return;
    }
    rope_copy(&wiring->relay->loop.pool, &wire->connection.output, bytes);
    /* Otherwise it leaves with the link's first ping. */
    if (wire->connection.socket >= 0)
        connection_send(&wire->connection);
}

void wiring_close(struct gossip_link *link)
{
    struct wire *wire = link->handle;
    if (wire->dial)
        dial_cancel(wire->dial);
    connection_close(&wire->connection);
    rope_clear(&wire->wiring->relay->loop.pool, &wire->connection.output);
    wire->link = NULL;
    wire->wiring->count--;
    connection_revisit(&wire->connection);
}

size_t wiring_unsent(const struct gossip_link *link)
{
    return link->handle ? ((const struct wire *)link->handle)->connection.output.length : 0;
}
