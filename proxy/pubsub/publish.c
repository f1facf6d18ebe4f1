#include "proxy/pubsub/publish.h"

#include <sys/param.h>

#include "common/resp/reply_framer.h"
#include "coord/notice.h"
#include "proxy/pubsub/census.h"
#include "proxy/routing/job.h"
#include "proxy/routing/outlet.h"

struct publication {
    struct part_listener listener;
    struct request *whole;
    struct census_count ours; /* when it was sent: a subscriber may leave as soon as it has it */
};

static void on_published(struct part_listener *listener, struct request *part)
{
    struct publication *publication = CONTAINER_OF(listener, struct publication, listener);
    struct request *whole = publication->whole;
    int64_t count;
    size_t size;
    if (reply_header(&part->reply, ':', &count, &size))
        encode_header(request_pool(whole), &whole->reply, ':',
                      census_correct(publication->ours, count));
    else
        request_take_reply(part, part->reply.length, &whole->reply);
    free(publication);
    request_answer(whole);
}

static void publish(const struct invocation *invocation, enum topic_kind kind)
{
    const struct router *router = invocation_router(invocation);
    struct slice channel = invocation->call->arguments[1];
    int database = invocation->dialect.database;
    size_t group = router_owner(router, invocation->request->aim - AIM_FIRST_SLOT);
    struct census_count ours = census_audience(invocation->station->commons->census, kind, channel);
    struct outlet outlet;
    if (ours.clients == 0 && ours.workers == 0) {
        outlet_forward(invocation, group);
    } else if (outlet_open(&outlet, invocation, group, database, invocation->request)) {
        struct publication *publication = memory_resize(NULL, 1, sizeof(*publication));
        *publication = (struct publication){{on_published}, invocation->request, ours};
        call_encode(invocation_pool(invocation), outlet.output, invocation->call);
        outlet_submit(&outlet, request_start_part(invocation->request, &publication->listener));
    }
}

static void run_publish(const struct invocation *invocation)
{
    publish(invocation, TOPIC_CHANNEL);
}

bool publish_refuses_channel(const struct invocation *invocation, struct slice channel)
{
    if (!slice_equal(channel, slice_of(NOTICE_CHANNEL)))
        return false;
    request_fail(invocation->request, "ERR the proxy keeps the shard channel " NOTICE_CHANNEL
                                      " for its own use; choose another name");
    return true;
}

static void run_spublish(const struct invocation *invocation)
{
    /* Its slot may be on a stock node. */
    struct invocation plain = *invocation;
    if (invocation_router(invocation)->is_native)
        plain.dialect.database = 0;
    if (!publish_refuses_channel(invocation, invocation->call->arguments[1]))
        publish(&plain, TOPIC_SHARD_CHANNEL);
}

/* Every master has every subscription of every proxy. */
static void ask_any(const struct invocation *invocation)
{
    outlet_forward(invocation, router_any(invocation_router(invocation)));
}

/* But a stock node has only its own slots' shard channels. */
static void ask_about(struct job *job, enum topic_kind kind)
{
    const struct router *router = invocation_router(&job->invocation);
    if (kind != TOPIC_SHARD_CHANNEL || !router->has_stock)
        job_ask_call(job, router_any(router));
    else
        for (size_t group = 0; group < router_group_count(router); group++)
            job_ask_call(job, group);
}

static void list_shard_channels(struct job *job)
{
    if (job_passes_on_error(job, 0))
        return;
    struct slice_map seen = {0};
    struct rope names = {0};
    for (size_t question = 0; question < job->question_count; question++) {
        struct reply answer = job_answer(job, question), name;
        while (reply_next(&answer.elements, &name)) {
            if (slice_equal(name.text, slice_of(NOTICE_CHANNEL)) ||
                slice_map_find(&seen, name.text))
                continue;
            slice_map_add(&seen, name.text, sizeof(struct slice));
            rope_copy(job_pool(job), &names, name.wire);
        }
    }
    int64_t count = (int64_t)seen.count;
    slice_map_clear(&seen, free);
    encode_header(job_pool(job), job_reply(job), '*', count);
    rope_move(job_pool(job), job_reply(job), &names, names.length);
    job_finish(job);
}

static void run_shardchannels(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    ask_about(job, TOPIC_SHARD_CHANNEL);
    job_wait(job, list_shard_channels);
}

static void correct_counts(struct job *job)
{
    const enum topic_kind *kind = job->state;
    if (job_passes_on_error(job, 0))
        return;
    struct slice *lists = memory_new(job->question_count, sizeof(*lists));
    for (size_t question = 0; question < job->question_count; question++)
        lists[question] = job_answer(job, question).elements;
    int64_t pairs = job_answer(job, 0).number / 2;
    encode_header(job_pool(job), job_reply(job), '*', 2 * pairs);
    while (pairs-- > 0) {
        struct reply name = reply_at(lists[0], 0), skipped, count;
        int64_t most = 0;
        for (size_t question = 0; question < job->question_count; question++)
            if (reply_next(&lists[question], &skipped) && reply_next(&lists[question], &count))
                most = MAX(most, count.number);
        struct census_count ours =
            census_subscribers(job->invocation.station->commons->census, *kind, name.text);
        rope_copy(job_pool(job), job_reply(job), name.wire);
        encode_header(job_pool(job), job_reply(job), ':', census_correct(ours, most));
    }
    free(lists);
    job_finish(job);
}

static void count_subscribers(const struct invocation *invocation, enum topic_kind kind)
{
    struct job *job = job_start(invocation, sizeof(kind));
    *(enum topic_kind *)job->state = kind;
    ask_about(job, kind);
    job_wait(job, correct_counts);
}

static void run_numsub(const struct invocation *invocation)
{
    count_subscribers(invocation, TOPIC_CHANNEL);
}

static void run_shardnumsub(const struct invocation *invocation)
{
    count_subscribers(invocation, TOPIC_SHARD_CHANNEL);
}

/* In a transaction the questions keep their order with its subscriptions, which run afterwards. */
const struct handler publish_handlers[] = {
    {"publish", run_publish, HANDLER_AFTER_WRITES},
    {"spublish", run_spublish, HANDLER_AFTER_WRITES},
    {"pubsub|channels", ask_any, HANDLER_AFTER_EXEC},
    {"pubsub|shardchannels", run_shardchannels, HANDLER_AFTER_EXEC},
    {"pubsub|numpat", ask_any, HANDLER_AFTER_EXEC},
    {"pubsub|numsub", run_numsub, HANDLER_AFTER_EXEC},
    {"pubsub|shardnumsub", run_shardnumsub, HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
