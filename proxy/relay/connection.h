/* A socket in a loop, with the bytes that it has brought and those that it is to take. Its owner,
 * a client or a back end, never reads or writes it: the loop does, once a turn. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/queue.h>

#include "common/buffer/input.h"
#include "common/buffer/rope.h"

struct connection;
struct loop;

struct connection_handlers {
    /* The input has grown. */
    void (*received)(struct connection *connection);
    /* `length` bytes have left the output. */
    void (*sent)(struct connection *connection, size_t length);
    /* `cause` is an errno, or 0 if the peer has only stopped sending. */
    void (*ended)(struct connection *connection, int cause);
    /* After connection_revisit(). The only handler that may free the connection. */
    void (*revisit)(struct connection *connection);
    bool is_server;
};

enum output_state {
    OUTPUT_IDLE,
    OUTPUT_HELD,    /* more is about to follow; in the loop's `held` */
    OUTPUT_DUE,     /* in the loop's `due_servers` or `due_clients` */
    OUTPUT_BLOCKED, /* waiting for room in the socket */
};

struct connection {
    struct loop *loop;
    const struct connection_handlers *handlers;
    int socket; /* -1 while closed */
    enum output_state output_state;
    unsigned held_tick; /* the loop's `tick` when the output was held */
    bool reading;
    bool is_readable;   /* in the loop's `readable` */
    bool wants_revisit; /* in the loop's `revisits` */
    struct input input;
    struct rope output;
    struct rope *sent; /* if the owner sets this, what has been written moves there */
    TAILQ_ENTRY(connection) readable_link, output_link, revisit_link;
    struct event *writable_event; /* made when the socket first fills */
    struct event readable_event;
};

TAILQ_HEAD(connection_list, connection);

/* Starts closed. */
void connection_init(struct connection *connection, struct loop *loop,
                     const struct connection_handlers *handlers);

/* Takes over a non-blocking socket and starts reading. If the system will not watch it, closes it
 * and returns false. */
bool connection_open(struct connection *connection, int socket);

/* Drops the input and the output. Does nothing if the connection is closed. */
void connection_close(struct connection *connection);

/* For a peer that will take no more. */
void connection_drop_output(struct connection *connection);

/* Writes no more of the output until connection_send(). */
void connection_withhold(struct connection *connection);

/* Closes with a reset, so that what the kernel still holds is not delivered either. */
void connection_abort(struct connection *connection);

/* False if the system will not watch the socket. */
bool connection_resume_reading(struct connection *connection);
void connection_pause_reading(struct connection *connection);

/* Has the `revisit` handler called in this turn, when no caller is using the connection. */
void connection_revisit(struct connection *connection);

void connection_set_output_state(struct connection *connection, enum output_state state);

/* Has the output written at the end of this turn. */
static inline void connection_send(struct connection *connection)
{
    if (connection->output_state < OUTPUT_DUE)
        connection_set_output_state(connection, OUTPUT_DUE);
}

/* A write costs much the same up to this size, so waiting for more is worth it. */
#define CONNECTION_HOLD_LIMIT (16 * KIB)

/* For an owner that expects to call connection_send() shortly. If it does not, the output is
 * written after a few milliseconds. */
static inline void connection_send_later(struct connection *connection)
{
    if (connection->output.length >= CONNECTION_HOLD_LIMIT)
        connection_send(connection);
    else if (connection->output_state == OUTPUT_IDLE)
        connection_set_output_state(connection, OUTPUT_HELD);
}

/* For the loop: what came of a read or a write, in bytes or as a negated errno. */
void connection_finish_read(struct connection *connection, ssize_t result);
void connection_finish_write(struct connection *connection, ssize_t result);
