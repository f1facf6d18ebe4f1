#include "proxy/spanning/carrier.h"

#include <sys/param.h>

#include "common/scratch.h"

/* MEMORY USAGE is exact up to this many elements, and estimates the rest. Measuring them all would
 * stall a server on the very keys that the limit is to keep out. */
#define MEASURED_ELEMENTS "1024"

enum {
    QUOTED_ERROR_LIMIT = 512 /* leaves room for the state in an error's 1 KiB */
};

struct job *carrier_start(const struct invocation *invocation, size_t state_size)
{
    struct job *job = job_start(invocation, state_size);
    job->is_vital = invocation->command->flags & COMMAND_WRITE;
    client_hold(invocation_client(invocation));
    return job;
}

struct place carrier_place(const struct job *job, int database, size_t argument)
{
    struct slice key = job->invocation.call->arguments[argument];
    return (struct place){database, router_slot(invocation_router(&job->invocation), database, key),
                          key};
}

struct rope *carrier_ask(struct job *job, const struct place *place, size_t command_count)
{
    return job_ask_slot(job, place->slot, place->database, command_count);
}

struct rope *carrier_begin(struct job *job, const struct place *place, size_t command_count)
{
    struct rope *question = carrier_ask(job, place, command_count + 2);
    ENCODE_COMMAND(job_pool(job), question, slice_of("MULTI"));
    return question;
}

void carrier_commit(struct job *job, struct rope *question)
{
    ENCODE_COMMAND(job_pool(job), question, slice_of("EXEC"));
}

struct reply carrier_outcome(struct job *job, size_t question)
{
    struct slice answers = job_answers(job, question);
    struct reply reply;
    while (reply_next(&answers, &reply) && reply.type == '+')
        continue;
    return carrier_expect(reply, "*");
}

struct reply carrier_expect(struct reply reply, const char *types)
{
    if (reply_failed(reply) || (reply.type && strchr(types, reply.type)))
        return reply;
    return reply_at(slice_of("-ERR a server gave a kind of reply that the proxy did not ask for; "
                             "the command may have run\r\n"),
                    0);
}

struct reply carrier_result(struct reply outcome, size_t index, const char *types)
{
    return reply_failed(outcome) ? outcome
                                 : carrier_expect(reply_at(outcome.elements, index), types);
}

void carrier_encode_measure(struct job *job, struct rope *question, struct slice key)
{
    ENCODE_COMMAND(job_pool(job), question, slice_of("MEMORY"), slice_of("USAGE"), key,
                   slice_of("SAMPLES"), slice_of(MEASURED_ELEMENTS));
}

void carrier_rehearse(struct job *job, const struct place *place, size_t first_key,
                      size_t key_count)
{
    const struct call *call = job->invocation.call;
    struct scratch_token token = scratch_new_token();
    struct rope *question = carrier_ask(job, place, 1);
    encode_header(job_pool(job), question, '*', (int64_t)call->count);
    for (size_t index = 0; index < call->count; index++) {
        if (index >= first_key && index < first_key + key_count) {
            struct scratch_name name = scratch_name(place->slot, token.text, index);
            encode_text(job_pool(job), question, name.text);
        } else {
            call_encode_arguments(job_pool(job), question, call, index, 1);
        }
    }
}

static int64_t limit_of(const struct job *job)
{
    return settings_number(job->invocation.station->commons->settings, SETTING_MAX_FETCH_SIZE);
}

bool carrier_allows(const struct job *job, uint64_t size)
{
    return size <= (uint64_t)limit_of(job);
}

__attribute__((format(printf, 2, 3))) static void put_error(struct job *job, const char *format,
                                                            ...)
{
    va_list values;
    va_start(values, format);
    encode_error(job_pool(job), job_reply(job), format, values);
    va_end(values);
}

void carrier_refuse(struct job *job)
{
    put_error(job,
              "ERR the command would carry more than max-fetch-size, %lld bytes, between slots, "
              "and has changed nothing; give the keys the same hash tag, keep them in a whole "
              "database, or raise the setting",
              (long long)limit_of(job));
}

bool carrier_fails_on(struct job *job, struct reply reply)
{
    if (!reply_failed(reply))
        return false;
    carrier_explain(job, reply, NULL);
    job_finish(job);
    return true;
}

bool carrier_fails_over(struct job *job, uint64_t size)
{
    if (carrier_allows(job, size))
        return false;
    carrier_refuse(job);
    job_finish(job);
    return true;
}

/* These free as much as they take, or take nothing, so Redis runs them at `maxmemory`. */
static bool runs_when_full(const struct command *command)
{
    static const char *const writes[] = {"move", "rename", "renamenx", "smove"};
    for (size_t index = 0; index < ARRAY_LENGTH(writes); index++)
        if (command_is(command, writes[index]))
            return true;
    return !(command->flags & COMMAND_WRITE);
}

void carrier_explain(struct job *job, struct reply error, const char *state)
{
    bool needs_cause =
        slice_begins_with(error.text, slice_of("OOM ")) && runs_when_full(job->invocation.command);
    if (!state && !needs_cause) {
        rope_copy(job_pool(job), job_reply(job), error.wire);
        return;
    }
    int length = (int)MIN(error.text.length, QUOTED_ERROR_LIMIT);
    length -= length > 0 && error.text.data[length - 1] == '.';
    put_error(job, "%.*s%s%s%s", length, error.text.data, state ? "; " : "", state ? state : "",
              needs_cause ? "; across slots this command writes copies or scratch keys, which a "
                            "full server refuses; give the keys the same hash tag, keep them in a "
                            "whole database, or free memory"
                          : "");
}
