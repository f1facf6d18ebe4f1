/* One worker's connections to one replica: a lane for each dialect in use. A lane ends with its
 * connection, since the next may be to a server that has restarted. Belongs to that worker. */
#pragma once

#include "proxy/relay/backend.h"

/* Freed once it is closed and has no reads. */
struct replica_lane {
    struct replica *replica; /* NULL once it is closed */
    struct backend *backend; /* likewise */
    struct dialect dialect;
    int64_t connected_us; /* when it was first seen to be; or 0 */
    size_t read_count;    /* kept by read.c */
    struct rope draft;    /* the next read's bytes */
    LIST_ENTRY(replica_lane) link;
};

struct replica {
    struct relay *relay;
    struct address address;
    bool is_node;
    size_t group;                    /* its index */
    const _Atomic int64_t *as_of_us; /* on the board */
    int64_t floor_us;                /* it is not read until `as_of_us` has passed this */
    LIST_HEAD(, replica_lane) lanes;
};

struct replica *replica_new(struct relay *relay, const struct address *address);

/* Its lanes fail the reads that they still have, later in this turn. */
void replica_free(struct replica *replica);

/* As backend_stop(), for every lane. */
void replica_stop(struct replica *replica);

/* The lane, if it can take a read now. Otherwise NULL, but it has begun to connect. */
struct replica_lane *replica_lane(struct replica *replica, struct dialect dialect, int64_t now_us);

/* Closes the lanes that have failed or have marked requests, and unless the replica `is_fit`, those
 * that have reads. Returns whether any is left that has reads or is connecting. */
bool replica_review(struct replica *replica, bool is_fit, int64_t now_us);

void replica_lane_end_read(struct replica_lane *lane);
