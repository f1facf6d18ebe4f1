#include "proxy/blocking/wait.h"

#include <sys/param.h>

#include "common/resp/reply_framer.h"
#include "proxy/blocking/blocking.h"
#include "proxy/blocking/waiter.h"
#include "proxy/routing/job.h"

struct group_wait {
    struct waiter waiter;
    struct wait *wait;
};

struct wait {
    struct blocking blocking;
    int64_t fewest; /* replicas that have the writes */
    size_t count, unanswered;
    struct group_wait groups[];
};

/* A client that has written nothing learns how many replicas its database has. */
static bool is_asked(const struct invocation *invocation, size_t group)
{
    const struct router *router = invocation_router(invocation);
    const struct session *session = invocation_session(invocation);
    int database = invocation->dialect.database;
    for (size_t each = 0; each < router_group_count(router); each++)
        if (session_has_written(session, router->topology->groups[each].id))
            return session_has_written(session, router->topology->groups[group].id);
    return router_is_sharded(router, database) ||
           router_owner(router, slot_of_database(database)) == group;
}

static void on_waited(struct waiter *waiter)
{
    struct wait *wait = CONTAINER_OF(waiter, struct group_wait, waiter)->wait;
    struct request *request = wait->blocking.request, *part = waiter->part;
    if (!reply_is_error(&part->reply) && part->further)
        rope_drop(request_pool(part), &part->reply, reply_first_size(&part->reply));
    int64_t count = 0;
    size_t size;
    if (!reply_header(&part->reply, ':', &count, &size) && !waiter->was_withdrawn &&
        request->reply.length == 0)
        request_take_reply(part, reply_first_size(&part->reply), &request->reply);
    wait->fewest = MIN(wait->fewest, count);
    if (--wait->unanswered > 0)
        return;
    if (request->reply.length == 0)
        encode_header(request_pool(request), &request->reply, ':', wait->fewest);
    /* It may have been cut short where a server would have answered at once. */
    blocking_end(&wait->blocking, wait->blocking.ending != BLOCKING_UNWANTED);
    free(wait);
}

static void on_interrupt(struct blocking *blocking)
{
    struct wait *wait = CONTAINER_OF(blocking, struct wait, blocking);
    for (size_t index = 0; index < wait->count; index++)
        waiter_interrupt(&wait->groups[index].waiter);
}

/* The writes stay with their master when it loses slots, so only its leaving ends the wait. */
static void on_rerouted(struct lease *lease)
{
    if (!lease->master->in_topology)
        waiter_interrupt(CONTAINER_OF(lease, struct waiter, lease));
}

static void wait_for_group(struct wait *wait, const struct invocation *invocation, size_t group)
{
    struct buffer_pool *pool = invocation_pool(invocation);
    struct group_wait *each = &wait->groups[wait->count++];
    *each = (struct group_wait){{.done = on_waited, .lease.rerouted = on_rerouted}, wait};
    struct rope *output = waiter_begin(&each->waiter, invocation_router(invocation), group,
                                       DIALECT_PLAIN, invocation->request);
    /* A server waits for the connection's own last write. This one is replicated after all of the
     * client's, and changes nothing. */
    bool has_written = invocation_session(invocation)->written != 0;
    if (has_written)
        ENCODE_COMMAND(pool, output, slice_of("SPUBLISH"), slice_of("keyway:wait"), slice_of(""));
    call_encode(pool, output, invocation->call);
    wait->unanswered++;
    waiter_submit(&each->waiter, has_written);
}

static void report_fewest(struct job *job)
{
    if (job_passes_on_error(job, 0))
        return;
    int64_t fewest = INT64_MAX;
    for (size_t question = 0; question < job->question_count; question++)
        fewest = MIN(fewest, job_answer(job, question).number);
    encode_header(job_pool(job), job_reply(job), ':', fewest);
    job_finish(job);
}

/* In a transaction WAIT does not block. */
static void count_at_once(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    for (size_t group = 0; group < router_group_count(invocation_router(invocation)); group++)
        if (is_asked(invocation, group))
            job_ask_call(job, group);
    job_wait(job, report_fewest);
}

static void run_wait(const struct invocation *invocation)
{
    if (invocation->batches) {
        count_at_once(invocation);
        return;
    }
    const struct router *router = invocation_router(invocation);
    size_t group_count = router_group_count(router);
    for (size_t group = 0; group < group_count; group++)
        if (is_asked(invocation, group) &&
            !backend_admits(master_main_lane(router->masters[group]), invocation->request))
            return;
    struct wait *wait = memory_new(1, sizeof(*wait) + group_count * sizeof(*wait->groups));
    wait->fewest = INT64_MAX;
    blocking_begin(&wait->blocking, invocation, on_interrupt);
    for (size_t group = 0; group < group_count; group++)
        if (is_asked(invocation, group))
            wait_for_group(wait, invocation, group);
}

const struct handler wait_handlers[] = {
    {"wait", run_wait, HANDLER_ALONE},
    {NULL, NULL, 0},
};
