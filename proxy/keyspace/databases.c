#include "proxy/keyspace/databases.h"

#include <limits.h>
#include <sys/param.h>

#include "proxy/keyspace/tally.h"
#include "proxy/routing/fanout.h"
#include "proxy/routing/job.h"
#include "proxy/routing/outlet.h"
#include "proxy/session/database.h"

#define SWAP_REFUSAL                                                                               \
    "ERR the proxy does not support SWAPDB with a whole database, whose number decides where it "  \
    "lives: list both in sharded-databases while they are empty, or move the keys with MOVE"

bool databases_forward_if_whole(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    int database = invocation->dialect.database;
    if (router_is_sharded(router, database))
        return false;
    outlet_forward(invocation, router_owner(router, slot_of_database(database)));
    return true;
}

static void run_where_the_keys_are(const struct invocation *invocation)
{
    if (!databases_forward_if_whole(invocation))
        fanout_to_all(invocation);
}

struct size {
    struct tally tally;
    size_t plain_count; /* the first questions are DBSIZE alone */
};

static void release_size(struct job *job)
{
    tally_clear(&((struct size *)job->state)->tally);
}

static void conclude_size(struct job *job)
{
    struct size *size = job->state;
    if (job_passes_on_error(job, 0))
        return;
    if (!tally_read(job, &size->tally)) {
        job_wait(job, conclude_size);
        return;
    }
    int64_t sum = 0;
    bool is_odd = false;
    for (size_t question = 0; question < size->plain_count; question++) {
        struct reply answer = job_answer(job, question);
        is_odd |= answer.type != ':' || __builtin_add_overflow(sum, answer.number, &sum);
    }
    for (size_t index = 0; index < size->tally.entry_count; index++) {
        int64_t count = size->tally.entries[index].count;
        is_odd |= count < 0 || __builtin_add_overflow(sum, count, &sum);
    }
    if (is_odd) {
        job_fail(job, JOB_ODD_REPLY);
        return;
    }
    encode_header(job_pool(job), job_reply(job), ':', sum);
    job_finish(job);
}

static void run_dbsize(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    int database = invocation->dialect.database;
    if (router->topology->move_count == 0 || !router_is_sharded(router, database)) {
        run_where_the_keys_are(invocation);
        return;
    }
    struct job *job = job_start(invocation, sizeof(struct size));
    struct size *size = job->state;
    job->release = release_size;
    tally_begin(job, &size->tally);
    for (size_t group = 0; group < router_group_count(router); group++)
        if (!topology_has_copies(router->topology, router->topology->groups[group].id))
            job_ask_call(job, group);
    size->plain_count = job->question_count;
    for (size_t group = 0; group < router_group_count(router); group++)
        if (topology_has_copies(router->topology, router->topology->groups[group].id))
            tally_ask(job, &size->tally, group, database);
    if (!invocation->batches)
        client_hold(invocation_client(invocation));
    job_wait_for_all(job, conclude_size);
}

static bool read_number(struct slice text, int *database)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < INT_MIN || number > INT_MAX)
        return false;
    *database = (int)number;
    return true;
}

static void conclude_refusal(struct job *job)
{
    if (!job_passes_on_error(job, 0))
        job_fail(job, SWAP_REFUSAL);
}

/* Only a server knows how many databases there are, and swapping one with itself does nothing. */
static void refuse_swap(const struct invocation *invocation, struct slice higher_number)
{
    struct job *job = job_start(invocation, 0);
    struct rope *question =
        job_ask(job, router_any(invocation_router(invocation)), invocation->dialect.database, 1);
    ENCODE_COMMAND(job_pool(job), question, slice_of("SWAPDB"), higher_number, higher_number);
    job_wait(job, conclude_refusal);
}

static void run_swapdb(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    const struct slice *arguments = invocation->call->arguments;
    int first, second;
    if (!read_number(arguments[1], &first))
        request_fail(invocation->request, "ERR invalid first DB index");
    else if (!read_number(arguments[2], &second))
        request_fail(invocation->request, "ERR invalid second DB index");
    else if (first < 0 || second < 0)
        request_fail(invocation->request, DATABASE_OUT_OF_RANGE);
    else if (first == second)
        outlet_forward(invocation, router_any(router));
    else if (router_is_sharded(router, first) && router_is_sharded(router, second))
        fanout_to_all(invocation);
    else
        refuse_swap(invocation, arguments[first > second ? 1 : 2]);
}

/* As on one Redis, a bad number is an error only at EXEC. No server is asked here, so a number that
 * is not known to be good waits until then. */
bool databases_refuse_to_queue(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    const struct slice *arguments = invocation->call->arguments;
    int first, second;
    if (invocation->command->merge != MERGE_OWN || !command_is(invocation->command, "swapdb") ||
        !read_number(arguments[1], &first) || !read_number(arguments[2], &second) ||
        first == second || MIN(first, second) < 0 ||
        MAX(first, second) > MAX(invocation->station->highest_database, DATABASE_USUAL_COUNT - 1) ||
        (router_is_sharded(router, first) && router_is_sharded(router, second)))
        return false;
    request_fail(invocation->request, SWAP_REFUSAL);
    return true;
}

const struct handler database_handlers[] = {
    {"dbsize", run_dbsize, 0},
    {"flushdb", run_where_the_keys_are, 0},
    {"swapdb", run_swapdb, 0},
    {NULL, NULL, 0},
};
