#include "proxy/replicas/replica.h"

struct replica *replica_new(struct relay *relay, const struct address *address)
{
    struct replica *replica = memory_new(1, sizeof(*replica));
    replica->relay = relay;
    replica->address = *address;
    return replica;
}

static void close_lane(struct replica_lane *lane)
{
    LIST_REMOVE(lane, link);
    backend_retire(lane->backend);
    lane->replica = NULL;
    lane->backend = NULL;
    if (lane->read_count == 0)
        free(lane);
}

void replica_lane_end_read(struct replica_lane *lane)
{
    if (--lane->read_count == 0 && !lane->replica)
        free(lane);
}

void replica_free(struct replica *replica)
{
    for (struct replica_lane *lane = LIST_FIRST(&replica->lanes), *next; lane; lane = next) {
        next = LIST_NEXT(lane, link);
        close_lane(lane);
    }
    free(replica);
}

void replica_stop(struct replica *replica)
{
    struct replica_lane *lane;
    LIST_FOREACH (lane, &replica->lanes, link)
        backend_stop(lane->backend);
}

/* False if it has been closed. A replica that drops connections gets one for each new answer that
 * it gives the lookout, and no more. */
static bool review_lane(struct replica_lane *lane, int64_t now_us)
{
    if (backend_is_unavailable(lane->backend)) {
        lane->replica->floor_us = now_us;
        close_lane(lane);
        return false;
    }
    if (!lane->connected_us && backend_is_connected(lane->backend))
        lane->connected_us = now_us;
    return true;
}

struct replica_lane *replica_lane(struct replica *replica, struct dialect dialect, int64_t now_us)
{
    struct replica_lane *lane;
    LIST_FOREACH (lane, &replica->lanes, link) {
        if (!dialect_equal(lane->dialect, dialect))
            continue;
        /* Only an answer since it connected is sure to be from the process at its other end. */
        bool is_ready = review_lane(lane, now_us) && lane->connected_us &&
                        *replica->as_of_us > lane->connected_us &&
                        backend_is_admitting(lane->backend);
        return is_ready ? lane : NULL;
    }
    lane = memory_new(1, sizeof(*lane));
    lane->replica = replica;
    lane->backend = backend_new(replica->relay, &replica->address, dialect, BACKEND_REPLICA);
    if (replica->is_node)
        backend_set_terms(
            lane->backend,
            &(struct backend_terms){.patience_ms = replica->relay->options.server_timeout_ms,
                                    .is_node = true});
    lane->dialect = dialect;
    LIST_INSERT_HEAD(&replica->lanes, lane, link);
    return NULL;
}

bool replica_review(struct replica *replica, bool is_fit, int64_t now_us)
{
    bool is_active = false;
    for (struct replica_lane *lane = LIST_FIRST(&replica->lanes), *next; lane; lane = next) {
        next = LIST_NEXT(lane, link);
        if (backend_has_marked_requests(lane->backend) || (!is_fit && lane->read_count > 0))
            close_lane(lane);
        else if (review_lane(lane, now_us))
            is_active |= lane->read_count > 0 || !lane->connected_us;
    }
    return is_active;
}
