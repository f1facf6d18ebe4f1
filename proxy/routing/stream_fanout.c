#include "proxy/routing/stream_fanout.h"

#include "proxy/routing/job.h"

static void merge_streams(struct job *job)
{
    if (job_passes_on_error(job, 0))
        return;
    int protocol = job->invocation.dialect.protocol;
    size_t count = 0;
    for (size_t stream = 0; stream < job->question_count; stream++) {
        struct reply reply = job_answer(job, stream);
        bool is_one = protocol == 2 ? reply.type == '*' && reply.number == 1
                                    : reply.type == '%' && reply.number == 2;
        if (!is_one && reply.type != '_') {
            job_fail(job, "ERR a server gave a kind of reply that this command does not have");
            return;
        }
        count += is_one;
    }
    if (count == 0)
        encode_null(job_pool(job), job_reply(job), protocol, '*');
    else
        encode_header(job_pool(job), job_reply(job), protocol == 2 ? '*' : '%', (int64_t)count);
    for (size_t stream = 0; stream < job->question_count; stream++) {
        struct reply reply = job_answer(job, stream);
        if (reply.type != '_')
            rope_copy(job_pool(job), job_reply(job), reply.elements);
    }
    job_finish(job);
}

void stream_fanout_read(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    struct buffer_pool *pool = invocation_pool(invocation);
    struct command_keys ranges;
    command_keys(invocation->command, call->arguments, call->count, &ranges);
    const struct key_range *keys = &ranges.ranges[0];
    /* The first stream's server judges the options. If they are valid, they are COUNTs, of which
     * the last holds; so the others get no more, however long the list is. */
    int64_t most;
    bool has_count = keys->first >= 4 && slice_to_integer(call->arguments[keys->first - 2], &most);

    struct job *job = job_start(invocation, 0);
    for (size_t stream = 0; stream < keys->count; stream++) {
        size_t key = keys->first + stream;
        size_t from = stream == 0 ? 1 : keys->first - (has_count ? 3 : 1);
        struct rope *question =
            job_ask_slot(job, slot_of_key(call->arguments[key]), invocation->dialect.database, 1);
        encode_header(pool, question, '*', (int64_t)(keys->first - from + 3));
        encode_text(pool, question, "XREAD");
        call_encode_arguments(pool, question, call, from, keys->first - from);
        call_encode_arguments(pool, question, call, key, 1);
        call_encode_arguments(pool, question, call, key + keys->count, 1);
    }
    job_wait_for_all(job, merge_streams);
}
