/* Reads and writes many non-blocking sockets: with one system call through io_uring, or with one
 * each where that is turned off or not allowed. Belongs to one thread. */
#pragma once

#include <liburing.h>
#include <stdbool.h>

enum {
    TRANSFER_BATCH = 32,
    TRANSFER_VECTORS = 64,
};

enum transfer_direction {
    TRANSFER_READ, /* into the first vector */
    TRANSFER_WRITE,
};

struct transfer {
    int socket;
    ssize_t result; /* bytes, or a negated errno */
    struct msghdr message;
    struct iovec vectors[TRANSFER_VECTORS]; /* the first `message.msg_iovlen` are in use */
};

struct transfers {
    bool has_ring;
    struct io_uring ring;
    struct transfer batch[TRANSFER_BATCH];
};

void transfers_init(struct transfers *transfers, bool use_io_uring);
void transfers_clear(struct transfers *transfers);

/* How many to run at a time. Without a ring that is one, which is kindest to the cache. */
static inline size_t transfers_capacity(const struct transfers *transfers)
{
    return transfers->has_ring ? TRANSFER_BATCH : 1;
}

/* Carries out the first `count` of the batch, without waiting, and sets their results. */
void transfers_run(struct transfers *transfers, enum transfer_direction direction, size_t count);
