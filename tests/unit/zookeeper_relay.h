/* A relay in front of a ZooKeeper server, at which a test cuts connections and ends sessions. It
 * runs on its own thread, and passes on whole messages: a length of four bytes, then the rest. */
#pragma once

#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>

#include "tests/unit/zookeeper_server.h"

enum {
    RELAY_LINK_LIMIT = 16,
    RELAY_SESSION_OFFSET = 12, /* of the id, in a server's first message */
    RELAY_TYPE_OFFSET = 8,     /* in a request */
    RELAY_TRANSACTION = 14,
    RELAY_CLOSE_SESSION = -11,
};

/* What becomes of the next transaction on the topology. Its connection is then cut. */
enum relay_trap {
    RELAY_NO_TRAP,
    RELAY_LOSE_REQUEST,
    RELAY_LOSE_ANSWER,
};

struct relay_link {
    int client, server; /* the client is -1 once it has been cut off; both are 0 if unused */
    int64_t session;
};

struct relay {
    int port, server_port, listener;
    pthread_t thread;
    atomic_bool stopping;
    atomic_bool refusing;         /* new connections */
    atomic_bool cutting;          /* every connection; reset once done */
    _Atomic enum relay_trap trap; /* reset once sprung */
    _Atomic int64_t doomed;       /* a session to end; reset once asked for */
    struct relay_link links[RELAY_LINK_LIMIT];
    char message[2 << 20];
};

/* The server's side stays open, so that it still carries out what it was sent. */
static inline void relay_cut(struct relay_link *link)
{
    if (link->client > 0)
        close(link->client);
    link->client = -1;
}

static inline void relay_drop(struct relay_link *link)
{
    relay_cut(link);
    if (link->server > 0)
        close(link->server);
    *link = (struct relay_link){0};
}

/* The message's size, or 0 at the end of the connection. */
static inline size_t relay_read(struct relay *relay, int from)
{
    uint32_t length;
    if (recv(from, &length, sizeof(length), MSG_WAITALL) != sizeof(length))
        return 0;
    memcpy(relay->message, &length, sizeof(length));
    ssize_t rest = ntohl(length);
    return recv(from, relay->message + sizeof(length), rest, MSG_WAITALL) == rest
               ? sizeof(length) + rest
               : 0;
}

static inline void relay_request(struct relay *relay, struct relay_link *link)
{
    size_t size = relay_read(relay, link->client);
    bool swap = size > RELAY_TYPE_OFFSET + 3 &&
                relay->message[RELAY_TYPE_OFFSET + 3] == RELAY_TRANSACTION &&
                memmem(relay->message, size, "/topology", strlen("/topology"));
    enum relay_trap trap = swap ? relay->trap : RELAY_NO_TRAP;
    if (size == 0 || trap == RELAY_LOSE_REQUEST)
        relay_drop(link);
    else
        send(link->server, relay->message, size, MSG_NOSIGNAL);
    if (trap == RELAY_LOSE_ANSWER)
        relay_cut(link);
    if (trap != RELAY_NO_TRAP)
        relay->trap = RELAY_NO_TRAP;
}

static inline void relay_answer(struct relay *relay, struct relay_link *link)
{
    size_t size = relay_read(relay, link->server);
    if (size == 0) {
        relay_drop(link);
        return;
    }
    if (!link->session) {
        memcpy(&link->session, relay->message + RELAY_SESSION_OFFSET, sizeof(link->session));
        link->session = (int64_t)be64toh(link->session);
    }
    if (link->client > 0)
        send(link->client, relay->message, size, MSG_NOSIGNAL);
}

static inline void relay_accept(struct relay *relay)
{
    struct relay_link fresh = {.client = accept4(relay->listener, NULL, NULL, SOCK_CLOEXEC)};
    struct relay_link *link = relay->links;
    while (link < relay->links + RELAY_LINK_LIMIT && link->server)
        link++;
    if (link < relay->links + RELAY_LINK_LIMIT && !relay->refusing)
        fresh.server = loopback_connect(relay->server_port);
    if (fresh.server <= 0) {
        relay_drop(&fresh);
        return;
    }
    int yes = 1;
    setsockopt(fresh.client, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof(yes));
    setsockopt(fresh.server, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof(yes));
    *link = fresh;
}

static inline void relay_obey(struct relay *relay)
{
    bool cutting = relay->cutting;
    for (struct relay_link *link = relay->links; link < relay->links + RELAY_LINK_LIMIT; link++) {
        if (cutting) {
            relay_drop(link);
        } else if (link->session && link->client > 0 && link->session == relay->doomed) {
            uint32_t request[] = {htonl(8), htonl(1), htonl(RELAY_CLOSE_SESSION)};
            send(link->server, request, sizeof(request), MSG_NOSIGNAL);
            relay_cut(link);
            relay->doomed = 0;
        }
    }
    if (cutting)
        relay->cutting = false;
}

static inline void *relay_run(void *context)
{
    struct relay *relay = context;
    while (!relay->stopping) {
        relay_obey(relay);
        struct pollfd ready[2 * (RELAY_LINK_LIMIT + 1)];
        for (size_t i = 0; i <= RELAY_LINK_LIMIT; i++) {
            struct relay_link link = i < RELAY_LINK_LIMIT
                                         ? relay->links[i]
                                         : (struct relay_link){.client = relay->listener};
            ready[2 * i] = (struct pollfd){.fd = link.client ? link.client : -1, .events = POLLIN};
            ready[2 * i + 1] =
                (struct pollfd){.fd = link.server ? link.server : -1, .events = POLLIN};
        }
        poll(ready, ARRAY_LENGTH(ready), 5);
        for (size_t i = 0; i < RELAY_LINK_LIMIT; i++) {
            if (ready[2 * i].revents)
                relay_request(relay, &relay->links[i]);
            else if (ready[2 * i + 1].revents)
                relay_answer(relay, &relay->links[i]);
        }
        if (ready[ARRAY_LENGTH(ready) - 2].revents)
            relay_accept(relay);
    }
    return NULL;
}

static inline struct relay *relay_start(int server_port)
{
    struct relay *relay = memory_new(1, sizeof(*relay));
    relay->server_port = server_port;
    relay->listener = loopback_reserve(SOCK_STREAM, &relay->port);
    assert_int_equal(listen(relay->listener, RELAY_LINK_LIMIT), 0);
    assert_int_equal(pthread_create(&relay->thread, NULL, relay_run, relay), 0);
    return relay;
}

static inline void relay_stop(struct relay *relay)
{
    relay->stopping = true;
    pthread_join(relay->thread, NULL);
    for (size_t i = 0; i < RELAY_LINK_LIMIT; i++)
        relay_drop(&relay->links[i]);
    close(relay->listener);
    free(relay);
}
