/* Passes replication through. After PSYNC or SYNC a client's socket leaves the relay, and its bytes
 * go to and from a new connection to the server, unread. Each side is read only while the other
 * takes what it is given, so a slow replica's backlog stays with the server and under its limits.
 */
#pragma once

#include "common/resp/reply_framer.h"
#include "server/port/order.h"

/* Owned by the port; it frees itself when both sides have closed. */
struct splice {
    struct port *port;
    uint64_t id; /* that it had as a client */
    unsigned opened_s;
    struct connection replica, server;
    struct dial *dial;
    enum {
        SPLICE_GREETING, /* replies to the handshake are dropped */
        SPLICE_ASKING,   /* the answer to the request has yet to begin */
        SPLICE_REFUSED,  /* it is an error, so the connection is an ordinary one, and must end */
        SPLICE_FLOWING,
        SPLICE_ENDING, /* the server's side has closed, and the rest is being written */
    } state;
    struct rope request; /* a server refuses it while it has replies to send */
    size_t replies_due;
    struct reply_framer framer;
    struct event *deadline; /* for the ending */
    LIST_ENTRY(splice) link;
};

extern const struct rule splice_rules[];

/* Notes a command that the server must be given again, should the caller ask to replicate. */
void splice_remember(struct caller *caller, const struct slice *words, size_t count);

void splice_close(struct splice *splice);
void splice_close_all(struct port *port);

/* Reads nothing more from the server. Replicas still get what has been read. */
void splice_cut_servers(struct port *port);
