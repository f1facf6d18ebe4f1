#include "proxy/blocking/wait.h"

#include <sys/param.h>

#include "common/clock.h"
#include "common/resp/reply_framer.h"
#include "proxy/blocking/blocking.h"
#include "proxy/blocking/waiter.h"
#include "proxy/relay/receipts.h"
#include "proxy/relay/redirect.h"
#include "proxy/routing/job.h"

#define MAY_BE_LOST                                                                                \
    "ERR a master that this connection has written to has failed over, and those writes may have " \
    "been lost; check them, or set write-acks to replica"

#define TURNED_BACK                                                                                \
    "-TRYAGAIN a node turned WAIT back, as slots are moving or the cluster is down; send it "      \
    "again\r\n"

struct group_wait {
    struct waiter waiter;
    struct wait *wait;
};

struct wait {
    struct blocking blocking;
    struct invocation invocation;
    struct call call;
    int64_t began_ms;
    int64_t fewest; /* replicas that have the writes */
    bool must_repeat, has_repeated;
    size_t count, unanswered;
    struct group_wait *groups;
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

static void on_interrupt(struct blocking *blocking)
{
    struct wait *wait = CONTAINER_OF(blocking, struct wait, blocking);
    for (size_t index = 0; index < wait->count; index++)
        waiter_interrupt(&wait->groups[index].waiter);
}

/* WAIT changes nothing, so it may be sent again. */
static void repeat(struct wait *wait)
{
    wait->must_repeat = true;
    on_interrupt(&wait->blocking);
}

static void wait_for_groups(struct wait *wait);

static void on_waited(struct waiter *waiter)
{
    struct wait *wait = CONTAINER_OF(waiter, struct group_wait, waiter)->wait;
    struct request *request = wait->blocking.request, *part = waiter->part;
    if (!reply_is_error(&part->reply) && part->further)
        rope_drop(request_pool(part), &part->reply, reply_first_size(&part->reply));
    if (redirect_peek(&part->reply).kind != REDIRECT_NONE && request->reply.length == 0)
        rope_copy(request_pool(request), &request->reply, slice_of(TURNED_BACK));
    int64_t count = 0;
    size_t size;
    if (!reply_header(&part->reply, ':', &count, &size) && !waiter->was_withdrawn &&
        request->reply.length == 0)
        request_take_reply(part, reply_first_size(&part->reply), &request->reply);
    wait->fewest = MIN(wait->fewest, count);
    if (waiter->was_dropped && !wait->invocation.station->hold.is_stopped)
        repeat(wait);
    if (--wait->unanswered > 0)
        return;
    free(wait->groups);
    struct session *session = session_of(request->client);
    if (wait->must_repeat && wait->blocking.ending == BLOCKING_GOES_ON &&
        !session->may_have_lost_writes && !wait->invocation.station->hold.is_stopped) {
        rope_clear(request_pool(request), &request->reply);
        wait->has_repeated = true;
        wait_for_groups(wait);
        return;
    }
    call_release(request_pool(request), &wait->call);
    if (session->may_have_lost_writes) {
        session->may_have_lost_writes = false;
        rope_clear(request_pool(request), &request->reply);
        rope_copy(request_pool(request), &request->reply, slice_of("-" MAY_BE_LOST "\r\n"));
    } else if (request->reply.length == 0) {
        session->unwaited = wait->fewest > 0 ? 0 : session->unwaited;
        encode_header(request_pool(request), &request->reply, ':', wait->fewest);
    }
    /* It may have been cut short where a server would have answered at once. */
    blocking_end(&wait->blocking, wait->blocking.ending != BLOCKING_UNWANTED);
    free(wait);
}

/* The writes may have gone to another group, whose replicas are then the ones that count. */
static void on_rerouted(struct lease *lease)
{
    repeat(CONTAINER_OF(lease, struct group_wait, waiter.lease)->wait);
}

static void encode_remainder(const struct wait *wait, struct rope *output)
{
    struct buffer_pool *pool = invocation_pool(&wait->invocation);
    int64_t timeout_ms;
    if (!wait->has_repeated || !slice_to_integer(wait->call.arguments[2], &timeout_ms) ||
        timeout_ms <= 0) {
        call_encode(pool, output, &wait->call);
        return;
    }
    encode_header(pool, output, '*', 3);
    call_encode_arguments(pool, output, &wait->call, 0, 2);
    encode_decimal(pool, output, MAX(timeout_ms - (clock_now_ms() - wait->began_ms), 1));
}

static void wait_for_group(struct wait *wait, const struct invocation *invocation, size_t group)
{
    struct group_wait *each = &wait->groups[wait->count++];
    *each = (struct group_wait){{.done = on_waited, .lease.rerouted = on_rerouted}, wait};
    struct rope *output = waiter_begin(&each->waiter, invocation_router(invocation), group,
                                       DIALECT_PLAIN, invocation->request);
    bool has_written = invocation_session(invocation)->written != 0;
    if (has_written)
        receipts_encode_mark(master_main_lane(invocation_router(invocation)->masters[group]),
                             output);
    encode_remainder(wait, output);
    wait->unanswered++;
    waiter_submit(&each->waiter, has_written);
}

static void wait_for_groups(struct wait *wait)
{
    size_t group_count = router_group_count(invocation_router(&wait->invocation));
    wait->groups = memory_new(group_count, sizeof(*wait->groups));
    wait->count = 0;
    wait->fewest = INT64_MAX;
    wait->must_repeat = false;
    for (size_t group = 0; group < group_count; group++)
        if (is_asked(&wait->invocation, group))
            wait_for_group(wait, &wait->invocation, group);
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
    if (invocation_session(invocation)->may_have_lost_writes) {
        invocation_session(invocation)->may_have_lost_writes = false;
        request_fail(invocation->request, MAY_BE_LOST);
        return;
    }
    const struct router *router = invocation_router(invocation);
    size_t group_count = router_group_count(router);
    for (size_t group = 0; group < group_count; group++)
        if (is_asked(invocation, group) &&
            !backend_admits(master_main_lane(router->masters[group]), invocation->request))
            return;
    struct wait *wait = memory_new(1, sizeof(*wait));
    wait->invocation = *invocation;
    wait->invocation.call = &wait->call;
    call_copy(invocation_pool(invocation), &wait->call, invocation->call);
    wait->began_ms = clock_now_ms();
    blocking_begin(&wait->blocking, invocation, on_interrupt);
    wait_for_groups(wait);
}

/* A planned failover loses nothing, nor does one to a replica that every write has waited for. */
static bool may_lose_writes(const struct topology *present, const struct topology_group *group)
{
    const struct topology_group *before = topology_find_group(present, group->id);
    if (!router_sees_failover(before, group))
        return false;
    size_t heir = topology_find_server(before, topology_master(group));
    if (heir == before->server_count)
        return true;
    const struct topology_server *server = &before->servers[heir];
    return !(server->is_successor && group->fence == present->epoch + 1) &&
           server->sync != SYNC_WHOLE;
}

/* The new master's replicas would confirm writes that it never had. */
static void doubt_writes(struct station *station, const struct topology *next)
{
    uint64_t losers = 0;
    for (size_t group = 0; group < next->group_count; group++)
        if (may_lose_writes(station->router.topology, &next->groups[group]))
            losers |= session_group_bit(next->groups[group].id);
    if (!losers)
        return;
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        struct session *session = session_of(client);
        if (!(session->unwaited & losers))
            continue;
        session->unwaited &= ~losers;
        session->may_have_lost_writes = true;
        if (session->blocking && session->blocking->interrupt == on_interrupt)
            on_interrupt(session->blocking);
    }
}

void wait_follow_writes(struct station *station, const struct topology *next)
{
    const struct topology *present = station->router.topology;
    /* A switch changes every master's address, and none's data. */
    if (present->mode == next->mode)
        doubt_writes(station, next);
    uint64_t heirs[SESSION_GROUP_BITS] = {0}, losers = 0, owners = 0;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        int from = present->groups[present->owners[slot]].id,
            to = next->groups[next->owners[slot]].id;
        owners |= session_group_bit(to);
        if (from != to) {
            losers |= session_group_bit(from);
            heirs[from % SESSION_GROUP_BITS] |= session_group_bit(to);
        }
    }
    if (!losers)
        return;
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        struct session *session = session_of(client);
        for (uint64_t rest = session->written & losers; rest; rest &= rest - 1)
            session->written |= heirs[__builtin_ctzll(rest)];
        for (uint64_t rest = session->unwaited & losers; rest; rest &= rest - 1)
            session->unwaited |= heirs[__builtin_ctzll(rest)];
        session->written &= owners | ~losers;
    }
}

const struct handler wait_handlers[] = {
    {"wait", run_wait, HANDLER_ALONE},
    {NULL, NULL, 0},
};
