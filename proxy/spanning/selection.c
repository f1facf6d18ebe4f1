#include "proxy/spanning/selection.h"

#include "common/scratch.h"
#include "proxy/spanning/carrier.h"

struct selection {
    struct place source, destination;
    size_t argument; /* the destination's */
    struct scratch_name scratch;
    struct reply count; /* the command's own reply */
};

enum question {
    QUESTION_TRIAL,
    QUESTION_RESULT,
    QUESTION_STORE,
};

/* Runs the command, and then measures or dumps what it stored. A scratch key does not outlive its
 * transaction, so a result is made twice: first to learn that it is small enough to dump. */
static void ask_to_select(struct job *job, enum question purpose)
{
    const struct selection *selection = job->state;
    const struct call *call = job->invocation.call;
    struct buffer_pool *pool = job_pool(job);
    struct slice scratch = slice_of(selection->scratch.text);
    struct rope *question = carrier_begin(job, &selection->source, 3);
    encode_header(pool, question, '*', (int64_t)call->count);
    for (size_t index = 0; index < call->count; index++)
        encode_string(pool, question, NULL,
                      index == selection->argument ? scratch : call->arguments[index]);
    if (purpose == QUESTION_TRIAL)
        carrier_encode_measure(job, question, scratch);
    else
        ENCODE_COMMAND(pool, question, slice_of("DUMP"), scratch);
    ENCODE_COMMAND(pool, question, slice_of("UNLINK"), scratch);
    carrier_commit(job, question);
}

static void conclude(struct job *job)
{
    const struct selection *selection = job->state;
    if (!carrier_fails_on(job, carrier_expect(job_answer(job, QUESTION_STORE), "+:")))
        job_finish_with(job, selection->count.wire);
}

static void store(struct job *job)
{
    struct selection *selection = job->state;
    struct reply outcome = carrier_outcome(job, QUESTION_RESULT);
    struct reply payload = carrier_result(outcome, 1, "$_");
    selection->count = carrier_result(outcome, 0, ":");
    if (carrier_fails_on(job, selection->count) || carrier_fails_on(job, payload) ||
        carrier_fails_over(job, payload.text.length))
        return;
    struct slice key = selection->destination.key;
    struct rope *question = carrier_ask(job, &selection->destination, 1);
    if (payload.type == '_')
        ENCODE_COMMAND(job_pool(job), question, slice_of("DEL"), key);
    else
        ENCODE_COMMAND(job_pool(job), question, slice_of("RESTORE"), key, slice_of("0"),
                       payload.text, slice_of("REPLACE"));
    job_wait(job, conclude);
}

static void fetch(struct job *job)
{
    struct reply outcome = carrier_outcome(job, QUESTION_TRIAL);
    struct reply size = carrier_result(outcome, 1, ":_");
    if (carrier_fails_on(job, carrier_result(outcome, 0, ":")) || carrier_fails_on(job, size) ||
        carrier_fails_over(job, size.number))
        return;
    ask_to_select(job, QUESTION_RESULT);
    job_wait(job, store);
}

static void start(const struct invocation *invocation, bool stores_in_first)
{
    struct command_keys keys;
    command_keys(invocation->command, invocation->call->arguments, invocation->call->count, &keys);
    const struct key_range *final = &keys.ranges[keys.range_count - 1];
    size_t first = keys.ranges[0].first, last = final->first + final->count - 1;

    struct job *job = carrier_start(invocation, sizeof(struct selection));
    struct selection *selection = job->state;
    int database = invocation->dialect.database;
    selection->argument = stores_in_first ? first : last;
    selection->destination = carrier_place(job, database, selection->argument);
    selection->source = carrier_place(job, database, stores_in_first ? last : first);
    struct scratch_token token = scratch_new_token();
    selection->scratch = scratch_name(selection->source.slot, token.text, 0);
    ask_to_select(job, QUESTION_TRIAL);
    job_wait(job, fetch);
}

void selection_store_first(const struct invocation *invocation)
{
    start(invocation, true);
}

void selection_store_last(const struct invocation *invocation)
{
    start(invocation, false);
}
