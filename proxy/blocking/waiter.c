#include "proxy/blocking/waiter.h"

#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"

enum {
    MOST_UNBLOCKS = 1000
};

/* The connection is not lent again while a CLIENT UNBLOCK for it is on its way. */
static void finish_if_quiet(struct waiter *waiter)
{
    if (!waiter->part->answered || waiter->is_unblocking)
        return;
    lease_return(&waiter->lease);
    waiter->done(waiter);
}

/* A master that is made a replica ends each wait so, and then closes its connection. */
static bool was_demoted(const struct request *part)
{
    static const char words[] = "-UNBLOCKED force unblock";
    char start[sizeof(words)] = "";
    rope_peek(&part->reply, start, sizeof(start) - 1);
    return strcmp(start, words) == 0;
}

static void on_answered(struct part_listener *listener, struct request *part)
{
    struct waiter *waiter = CONTAINER_OF(listener, struct waiter, part_listener);
    waiter->was_withdrawn = waiter->is_interrupted && part->was_not_sent;
    waiter->was_evicted = was_demoted(part);
    waiter->was_dropped =
        (waiter->was_evicted || (part->was_lost && !part->was_cut_short)) && waiter->lease.backend;
    if (waiter->was_evicted)
        lease_abandon(&waiter->lease);
    finish_if_quiet(waiter);
}

/* For a wait that cannot be unblocked. If the server has ended it, the loop is about to read that,
 * and any item before it; closing first would leave it unknown whether the command has run. */
static void cut_off(struct lease *lease)
{
    if (!lease->backend || !backend_is_connected(lease->backend) ||
        !backend_has_hung_up(lease->backend))
        lease_abandon(lease);
}

static void unblock(struct waiter *waiter)
{
    struct lease *lease = &waiter->lease;
    if (!lease->master || !backend_is_connected(lease->backend) ||
        !backend_is_connected(master_main_lane(lease->master)) ||
        waiter->unblock_count++ == MOST_UNBLOCKS) {
        cut_off(lease);
        return;
    }
    struct backend *lane = master_main_lane(lease->master);
    struct request *chore = request_start_chore(waiter->router->relay, &waiter->unblock_listener);
    struct buffer_pool *pool = request_pool(chore);
    struct rope *output = backend_begin(lane);
    encode_header(pool, output, '*', 3);
    encode_text(pool, output, "CLIENT");
    encode_text(pool, output, "UNBLOCK");
    encode_decimal(pool, output, backend_id(lease->backend));
    chore->is_bound = true;
    waiter->is_unblocking = true;
    backend_submit(lane, chore);
}

/* 0 means that the command has not reached the server yet, or that its reply is on its way. Once
 * a reply is held for replicas, what is blocked on that connection is only the WAIT for them. */
static void on_unblock_answered(struct part_listener *listener, struct request *chore)
{
    struct waiter *waiter = CONTAINER_OF(listener, struct waiter, unblock_listener);
    int64_t count;
    size_t size;
    bool is_understood = reply_header(&chore->reply, ':', &count, &size);
    request_end_chore(chore);
    waiter->is_unblocking = false;
    waiter->was_unblocked = is_understood && count == 1 && !waiter->part->was_held;
    if (!is_understood && !waiter->part->was_held)
        cut_off(&waiter->lease);
    else if (is_understood && count == 0 && !waiter->part->answered && !waiter->part->was_held)
        unblock(waiter);
    finish_if_quiet(waiter);
}

struct rope *waiter_begin(struct waiter *waiter, struct router *router, size_t group,
                          struct dialect dialect, struct request *whole)
{
    *waiter = (struct waiter){.done = waiter->done,
                              .lease.rerouted = waiter->lease.rerouted,
                              .router = router,
                              .part_listener = {on_answered},
                              .unblock_listener = {on_unblock_answered}};
    waiter->part = request_start_part(whole, &waiter->part_listener);
    lease_take(&waiter->lease, router, router->masters[group], dialect);
    return backend_begin(waiter->lease.backend);
}

void waiter_submit(struct waiter *waiter, uint32_t further)
{
    waiter->part->further = further;
    waiter->part->patient = true;
    waiter->part->kept = SIZE_MAX;
    backend_submit(waiter->lease.backend, waiter->part);
}

void waiter_interrupt(struct waiter *waiter)
{
    if (waiter->is_interrupted || !waiter->lease.backend || waiter->part->answered ||
        waiter->part->was_held)
        return;
    waiter->is_interrupted = true;
    unblock(waiter);
}
