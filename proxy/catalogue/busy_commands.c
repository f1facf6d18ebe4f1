#include "proxy/catalogue/busy_commands.h"

#include "common/resp/encode.h"
#include "common/resp/reply.h"
#include "proxy/catalogue/errand.h"
#include "proxy/routing/outlet.h"

enum {
    MOST_SWEEPS = 64, /* for a worker; each takes a socket for every group */
    /* A server hears nobody until a script has run for busy-reply-threshold: by default, this. */
    DEAF_MS = 5000,
};

/* What an answer is worth to the client, who is given the best. */
enum worth {
    WORTH_NOTHING_RUNS,
    WORTH_FAILURE, /* the script may be there */
    WORTH_REFUSAL,
    WORTH_IDLE_STATS,
    WORTH_FOUND,
};

/* One command on its way to every master. */
struct sweep {
    struct request *request;
    struct topology *topology;
    struct errand_means means;
    size_t answer_index;
    size_t unanswered;
    LIST_ENTRY(sweep) link;
    struct errand *errands[];
};

static struct reply answer_of(const struct sweep *sweep, size_t group)
{
    return reply_at(errand_answers(sweep->errands[group]), sweep->answer_index);
}

static enum worth worth_of(struct reply answer)
{
    if (!answer.type)
        return WORTH_FAILURE;
    if (reply_failed(answer))
        return slice_begins_with(answer.text, slice_of("NOTBUSY")) ? WORTH_NOTHING_RUNS
                                                                   : WORTH_REFUSAL;
    return reply_field(answer, "running_script").type == '_' ? WORTH_IDLE_STATS : WORTH_FOUND;
}

static void sweep_free(struct sweep *sweep)
{
    for (size_t group = 0; group < sweep->topology->group_count; group++)
        errand_free(sweep->errands[group]);
    LIST_REMOVE(sweep, link);
    topology_release(sweep->topology);
    free(sweep);
}

static void on_answered(void *context)
{
    struct sweep *sweep = context;
    if (--sweep->unanswered > 0)
        return;
    size_t best = 0;
    for (size_t group = 1; group < sweep->topology->group_count; group++)
        if (worth_of(answer_of(sweep, group)) > worth_of(answer_of(sweep, best)))
            best = group;
    struct request *request = sweep->request;
    const char *failure = errand_failure(sweep->errands[best]);
    if (failure) {
        request_fail(request, "ERR server %s is unavailable (%s); no other is running a script",
                     topology_master(&sweep->topology->groups[best])->text, failure);
    } else {
        rope_copy(request_pool(request), &request->reply, answer_of(sweep, best).wire);
        request_answer(request);
    }
    sweep_free(sweep);
}

static void start_sweep(const struct invocation *invocation)
{
    struct station *station = invocation->station;
    struct topology *topology = station->router.topology;
    struct buffer_pool *pool = station_pool(station);
    struct sweep *sweep =
        memory_new(1, sizeof(*sweep) + topology->group_count * sizeof(struct errand *));
    *sweep = (struct sweep){.request = invocation->request,
                            .topology = topology_retain(topology),
                            .means = {station->relay->loop.base, station->relay->dialer, pool},
                            .answer_index = invocation->dialect.protocol == 3,
                            .unanswered = topology->group_count};
    LIST_INSERT_HEAD(&station->sweeps, sweep, link);
    for (size_t group = 0; group < topology->group_count; group++) {
        struct errand *errand = sweep->errands[group] = errand_new(
            &sweep->means, topology_master(&topology->groups[group]), on_answered, sweep);
        if (topology->mode == TOPOLOGY_NATIVE)
            errand_expect_node(errand);
        if (invocation->dialect.protocol == 3)
            ENCODE_COMMAND(pool, errand_ask(errand), slice_of("HELLO"), slice_of("3"));
        call_encode(pool, errand_ask(errand), invocation->call);
        errand_send(errand, station->relay->options.server_timeout_ms + DEAF_MS);
    }
}

static void run(const struct invocation *invocation)
{
    size_t count = 0;
    const struct sweep *sweep;
    LIST_FOREACH (sweep, &invocation->station->sweeps, link)
        count++;
    if (invocation->batches) {
        /* As on one Redis, no script runs during a transaction. */
        outlet_forward(invocation, router_any(invocation_router(invocation)));
    } else if (count == MOST_SWEEPS) {
        request_fail(invocation->request,
                     "ERR %d calls of SCRIPT KILL, FUNCTION KILL or FUNCTION STATS are waiting for "
                     "servers already; try again later",
                     MOST_SWEEPS);
    } else {
        client_hold(invocation_client(invocation));
        start_sweep(invocation);
    }
}

void busy_commands_stop(struct station *station)
{
    for (struct sweep *sweep = LIST_FIRST(&station->sweeps), *next; sweep; sweep = next) {
        next = LIST_NEXT(sweep, link);
        request_fail(sweep->request, "ERR the proxy is stopping; the command may have run");
        sweep_free(sweep);
    }
}

const struct handler busy_handlers[] = {
    {"script|kill", run, HANDLER_ALONE},
    {"function|kill", run, HANDLER_ALONE},
    {"function|stats", run, HANDLER_ALONE},
    {NULL, NULL, 0},
};
