/* Keeps the replies to a back end's writes until enough replicas have those writes. One WAIT is out
 * at a time, and stands for every reply that had come when it was sent.
 *
 * A dedicated back end carries its own WAITs. A shared one has an aide for them, a second
 * connection, so that no request queues behind one; and so has any to a stock cluster node, which
 * closes the connections that wait when it is made a replica. The aide's word counts only once the
 * back end has answered after it: both then lead to the same process. Part of its back end. */
#pragma once

#include "proxy/relay/request.h"

struct backend;

/* A WAIT is for its connection's own last write. This is one that is replicated after all that the
 * server has run, and changes nothing. */
#define RECEIPTS_MARK "*3\r\n$8\r\nSPUBLISH\r\n$11\r\nkeyway:wait\r\n$0\r\n\r\n"

/* Appends that command, or what stands for it on the cluster node that `lane` leads to. */
void receipts_encode_mark(const struct backend *lane, struct rope *rope);

/* A zeroed one holds nothing. Replies are known by their numbers among the back end's. */
struct receipts {
    struct request_queue held;
    struct backend *aide;
    bool is_aide_proven;
    struct request *chore; /* the WAIT, or the proof that follows it */
    struct part_listener listener;
    uint64_t asked;          /* that WAIT is for the replies before this one */
    size_t unproven;         /* and this was its answer */
    uint64_t counted;        /* the writes before this one */
    size_t count;            /* are on so many replicas */
    int64_t waited_ms;       /* since a reply was last released */
    struct request *inquest; /* see abdication.h */
    struct part_listener inquest_listener;
    struct event *timer;
    bool is_ticking;
};

/* Takes the write that the server has just answered, with the whole reply in it. */
void receipts_take(struct backend *backend, struct request *request);

/* Call after taking some. */
void receipts_ask(struct backend *backend);

/* Call when the back end has new terms. */
void receipts_review(struct backend *backend, size_t former_acks);

/* Call when its connection ends. Returns the requests, for the caller to fail. */
struct request_queue receipts_abandon(struct backend *backend);

/* They must have been abandoned. */
void receipts_clear(struct receipts *receipts);
