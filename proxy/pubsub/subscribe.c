#include "proxy/pubsub/subscribe.h"

#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/publish.h"
#include "proxy/pubsub/topics.h"

static enum topic_kind kind_of(const struct command *command)
{
    enum topic_kind kind = 0;
    while (!command_is(command, topic_words[kind].subscribe) &&
           !command_is(command, topic_words[kind].unsubscribe))
        kind++;
    return kind;
}

static size_t active_count(const struct subscriber *subscriber, enum topic_kind kind)
{
    if (!subscriber)
        return 0;
    return kind == TOPIC_SHARD_CHANNEL
               ? subscriber->active[kind]
               : subscriber->active[TOPIC_CHANNEL] + subscriber->active[TOPIC_PATTERN];
}

/* With a NULL `name`, says that there was nothing to unsubscribe from. */
static void confirm(struct job *job, const struct slice *name, size_t count)
{
    const struct invocation *invocation = &job->invocation;
    struct buffer_pool *pool = job_pool(job);
    encode_aggregate(pool, job_reply(job), invocation->dialect.protocol, '>', 3);
    encode_text(pool, job_reply(job), invocation->command->name);
    if (name)
        encode_string(pool, job_reply(job), NULL, *name);
    else
        encode_null(pool, job_reply(job), invocation->dialect.protocol, '$');
    encode_header(pool, job_reply(job), ':', (int64_t)count);
    /* Redis counts these as pushes, which CLIENT REPLY OFF does not stop. */
    invocation->request->muted = false;
}

static void put_in_force(struct job *job)
{
    const struct invocation *invocation = &job->invocation;
    struct client *client = invocation_client(invocation);
    enum topic_kind kind = kind_of(invocation->command);
    struct error error;
    bool is_heard = hub_check(invocation->station->hub, &error);
    for (size_t index = 1; index < invocation->call->count; index++) {
        const struct slice *name = &invocation->call->arguments[index];
        struct subscription *subscription = topics_find(client, kind, *name);
        if (is_heard) {
            topics_activate(invocation->station, subscription);
            confirm(job, name, active_count(session_of(client)->subscriber, kind));
        } else if (subscription && !subscription->is_active) {
            topics_cancel(invocation->station, subscription);
        }
    }
    if (is_heard)
        job_finish(job);
    else
        job_fail(job, "%s", error.text);
}

static bool has_room(const struct invocation *invocation)
{
    const struct subscriber *subscriber = invocation_session(invocation)->subscriber;
    size_t size = subscriber ? subscriber->size : 0;
    for (size_t index = 1; index < invocation->call->count; index++)
        size += topics_cost(invocation->call->arguments[index]);
    return size <= invocation->station->relay->options.request_limits.request;
}

static void run_subscribe(const struct invocation *invocation)
{
    enum topic_kind kind = kind_of(invocation->command);
    if (kind == TOPIC_SHARD_CHANNEL && request_is_part(invocation->request)) {
        request_fail(invocation->request,
                     "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        return;
    }
    for (size_t index = 1; kind == TOPIC_SHARD_CHANNEL && index < invocation->call->count; index++)
        if (publish_refuses_channel(invocation, invocation->call->arguments[index]))
            return;
    struct client *client = invocation_client(invocation);
    bool fits = has_room(invocation);
    for (size_t index = 1; index < invocation->call->count; index++) {
        if (fits)
            topics_reserve(invocation->station, client, kind, invocation->call->arguments[index]);
        topics_drop_foreseen(invocation->station, client, kind, invocation->call->arguments[index]);
    }
    if (fits)
        hub_wait_in_job(job_start(invocation, 0), HUB_IN_FORCE, put_in_force);
    else
        request_fail(invocation->request,
                     "ERR this client's subscriptions would take more memory than "
                     "max-request-size; use patterns, or several connections");
}

static bool leave(struct job *job, enum topic_kind kind, struct slice name)
{
    struct client *client = invocation_client(&job->invocation);
    struct subscription *subscription = topics_find(client, kind, name);
    confirm(job, &name,
            active_count(session_of(client)->subscriber, kind) - (subscription != NULL));
    return subscription && topics_cancel(job->invocation.station, subscription);
}

static void withdraw(struct job *job)
{
    const struct call *call = job->invocation.call;
    const struct subscriber *subscriber = invocation_session(&job->invocation)->subscriber;
    enum topic_kind kind = kind_of(job->invocation.command);
    bool has_told_servers = false;
    for (size_t index = 1; index < call->count; index++)
        has_told_servers |= leave(job, kind, call->arguments[index]);
    while (call->count == 1 && subscriber && subscriber->active[kind] > 0) {
        const struct subscription *any = slice_map_any(&subscriber->subscriptions[kind]);
        has_told_servers |= leave(job, kind, any->name);
    }
    if (job_reply(job)->length == 0)
        confirm(job, NULL, active_count(subscriber, kind));
    /* PUBSUB asks the servers, so they must know before the client does. */
    if (has_told_servers)
        hub_wait_in_job(job, HUB_CAUGHT_UP, job_finish);
    else
        job_finish(job);
}

/* What was published before the command is still delivered. */
static void run_unsubscribe(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    if (invocation_session(invocation)->modes & SESSION_SUBSCRIBED)
        hub_wait_in_job(job, HUB_CAUGHT_UP, withdraw);
    else
        withdraw(job);
}

static void pong(struct job *job)
{
    const struct invocation *invocation = &job->invocation;
    const struct call *call = invocation->call;
    struct slice text = call->count > 1 ? call->arguments[1] : slice_of("");
    if (invocation_session(invocation)->modes & SESSION_SUBSCRIBED &&
        invocation->dialect.protocol == 2)
        ENCODE_COMMAND(job_pool(job), job_reply(job), slice_of("pong"), text);
    else if (call->count > 1)
        encode_string(job_pool(job), job_reply(job), NULL, text);
    else
        rope_copy(job_pool(job), job_reply(job), slice_of("+PONG\r\n"));
    job_finish(job);
}

void subscribe_answer_ping(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    if (invocation->batches)
        pong(job);
    else
        hub_wait_in_job(job, HUB_CAUGHT_UP, pong);
}

#define FLAGS (HANDLER_ALONE | HANDLER_AFTER_EXEC | HANDLER_FOR_SUBSCRIBERS)

const struct handler subscribe_handlers[] = {
    {"subscribe", run_subscribe, FLAGS},
    {"psubscribe", run_subscribe, FLAGS},
    {"ssubscribe", run_subscribe, FLAGS},
    {"unsubscribe", run_unsubscribe, FLAGS},
    {"punsubscribe", run_unsubscribe, FLAGS},
    {"sunsubscribe", run_unsubscribe, FLAGS},
    {NULL, NULL, 0},
};
