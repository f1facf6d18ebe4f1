/* A client's connection: takes its requests as fast as its window allows, and ends it without
 * losing a reply. A client frees itself once it is closed and no back end has a request of its. */
#pragma once

#include "proxy/relay/relay.h"

struct request;

/* A client only ever moves down this list. */
enum client_state {
    CLIENT_OPEN,
    CLIENT_FINISHING, /* further input is discarded; replies are still owed */
    CLIENT_LINGERING, /* all is written; closing now could reset the connection and lose it */
    CLIENT_CLOSED,    /* replies are discarded as they arrive */
};

#define CLIENT_HELD UINT64_MAX /* as its `routing` */

/* Stands for a request that may wait for ever, such as a blocking pop. */
struct client_wait {
    /* The client has gone, or has stopped sending, or the relay is draining. Called once. */
    void (*unwanted)(struct client_wait *wait);
    /* More input has come, which must wait. May be NULL. */
    void (*heard)(struct client *client);
};

struct client {
    struct relay *relay;
    enum client_state state;
    bool trusted;     /* needs no AUTH: it gave the password, or came when there was none */
    bool has_spoken;  /* has sent a request */
    bool was_http;    /* was no client after all, and has been handed to the endpoint */
    bool waiting;     /* has input that the window does not let through yet */
    bool input_ended; /* has shut its side of the connection */
    bool is_deaf;     /* has gone, leaving requests that are still to be run */
    bool is_detoured; /* set by the owner; see the relay's `sift` */
    bool reported_closed;
    uint64_t routing; /* the relay's, when its open requests started; see also client_hold() */
    struct client_wait *wait; /* set by the owner, through client_set_wait() */
    struct request_framer framer;
    struct pacer_share pace;

    /* Open requests are those whose replies are not yet in the output. Kept by request.c. */
    struct request *oldest, *newest;
    size_t open_count;
    size_t open_bytes;
    size_t window; /* the limit on `open_count` */
    size_t parked; /* bytes of replies that wait for earlier ones */

    struct request *last_lost; /* scratch for a back end that loses its connection; else NULL */

    struct connection connection;
    struct event *timer;  /* made when first needed */
    int64_t last_read_ms; /* when it last made room in a full socket */
    unsigned linger_ticks;
    LIST_ENTRY(client) link;
    max_align_t session[];
};

/* Takes over a connected, non-blocking socket. */
void client_accept(struct relay *relay, int socket);

/* Takes no more requests, and closes after the replies to those taken. */
void client_finish(struct client *client);

/* Closes at once. */
void client_close(struct client *client);

/* Closes a client that has more than `limit` bytes of unread replies. */
void client_cut_off(struct client *client, size_t limit, const char *limit_name);

/* Takes no further request until the open ones have been answered. */
static inline void client_hold(struct client *client)
{
    client->routing = CLIENT_HELD;
}

/* Says that the newest request waits, or with NULL that it no longer does. Meanwhile the client is
 * read even though it is held, so that its end is seen at once. */
void client_set_wait(struct client *client, struct client_wait *wait);

static inline size_t client_unread_bytes(const struct client *client)
{
    return client->parked + client->connection.output.length;
}

static inline bool client_needs_password(const struct client *client)
{
    return client->relay->guarded && !client->trusted;
}

/* Call when replies have moved on, which may be what the client was waiting for. */
static inline void client_note_progress(struct client *client)
{
    if (client->waiting || client->state != CLIENT_OPEN || client->relay->draining)
        connection_revisit(&client->connection);
}
