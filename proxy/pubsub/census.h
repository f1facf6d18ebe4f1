/* Counts a proxy's subscribers, over all its workers. A server sees one subscriber for each worker
 * that listens, so the counts that it gives must be corrected by these. Any thread may use it. It
 * has a lock, which only pub/sub commands take. */
#pragma once

#include "common/slice.h"
#include "proxy/relay/topic_kind.h"

struct census;

struct census_count {
    int64_t clients;
    int64_t workers; /* that are subscribed at the servers, or may still be */
};

struct census *census_new(void);
void census_free(struct census *census);

void census_add(struct census *census, enum topic_kind kind, struct slice name,
                struct census_count change);

/* Those subscribed to exactly this. */
struct census_count census_subscribers(struct census *census, enum topic_kind kind,
                                       struct slice name);

/* Those that a message to a channel or shard channel reaches, through patterns too. */
struct census_count census_audience(struct census *census, enum topic_kind kind,
                                    struct slice channel);

/* Turns a server's count into one of clients. Each worker of another proxy counts as one. */
static inline int64_t census_correct(struct census_count ours, int64_t at_server)
{
    return ours.clients + (at_server > ours.workers ? at_server - ours.workers : 0);
}
