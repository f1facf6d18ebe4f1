#include "proxy/spanning/key_transfer.h"

#include <stdio.h>
#include <sys/param.h>

#include "proxy/spanning/claim.h"
#include "proxy/spanning/revision.h"

#define REPLY_NO ":0\r\n"
#define REPLY_YES ":1\r\n"
#define REPLY_CONFLICT "-ERR both keys were written to while the command ran across slots\r\n"
#define REPLY_NO_KEY "-ERR no such key\r\n"

struct manner {
    bool replaces, keeps_source;
    const char *done, *missing; /* replies */
};

struct key_transfer {
    struct claim claim;
    struct manner manner;
    struct revision_value value;
    bool has_replaced;    /* the destination had a value before */
    struct reply failure; /* of writing the destination again */
    struct scratch_name rescue;
};

static size_t last_question(const struct job *job)
{
    return job->question_count - 1;
}

/* Begins a transaction that reads the source, and has `further` commands after that. */
static struct rope *begin_reading(struct job *job, size_t further)
{
    const struct place *source = &((struct key_transfer *)job->state)->claim.source;
    struct rope *question = carrier_begin(job, source, 2 + further);
    ENCODE_COMMAND(job_pool(job), question, slice_of("DUMP"), source->key);
    ENCODE_COMMAND(job_pool(job), question, slice_of("PEXPIRETIME"), source->key);
    return question;
}

/* Returns an error if the outcome of that holds no value. */
static struct reply read_value(struct reply outcome, struct revision_value *value)
{
    struct reply payload = carrier_result(outcome, 0, "$_");
    struct reply deadline = carrier_result(outcome, 1, ":");
    *value = (struct revision_value){payload.text, MAX(deadline.number, 0)};
    return reply_failed(payload) ? payload : deadline;
}

static void encode_restore(struct job *job, struct rope *question, struct slice key, bool replaces)
{
    const struct revision_value *value = &((struct key_transfer *)job->state)->value;
    struct buffer_pool *pool = job_pool(job);
    encode_header(pool, question, '*', 5 + replaces);
    encode_text(pool, question, "RESTORE");
    encode_string(pool, question, NULL, key);
    encode_decimal(pool, question, value->deadline);
    encode_string(pool, question, NULL, value->payload);
    encode_text(pool, question, "ABSTTL");
    if (replaces)
        encode_text(pool, question, "REPLACE");
}

static bool is_busy(struct reply reply)
{
    return reply_failed(reply) && slice_begins_with(reply.text, slice_of("BUSYKEY"));
}

/* `fate` says what became of the value that was taken from the source. */
static void fail_with_fate(struct job *job, const char *fate)
{
    const struct key_transfer *transfer = job->state;
    bool is_conflict = slice_equal(transfer->failure.wire, slice_of(REPLY_CONFLICT));
    char state[KIB / 2];
    snprintf(state, sizeof(state), "%s, and the destination %s", fate,
             is_conflict ? "keeps what was done to an older copy; reconcile them, and to avoid "
                           "this give the keys the same hash tag"
                         : "may hold an older copy");
    claim_fails_on(job, transfer->failure, state);
}

static void fail_with_loss(struct job *job)
{
    fail_with_fate(job, "the source was deleted, the writes made to it during the command may be "
                        "lost");
}

static void after_rescuing(struct job *job)
{
    const struct key_transfer *transfer = job->state;
    if (job_answer(job, last_question(job)).type != '+') {
        fail_with_loss(job);
        return;
    }
    char fate[KIB / 4];
    snprintf(fate, sizeof(fate), "the source has been created anew, its former value is in %s",
             transfer->rescue.text);
    fail_with_fate(job, fate);
}

static void after_putting_back(struct job *job)
{
    struct key_transfer *transfer = job->state;
    const struct place *source = &transfer->claim.source;
    struct reply reply = job_answer(job, last_question(job));
    if (reply.type == '+') {
        fail_with_fate(job, "the source is in place");
    } else if (is_busy(reply)) {
        transfer->rescue = scratch_rescue_name(source->slot);
        encode_restore(job, carrier_ask(job, source, 1), slice_of(transfer->rescue.text), false);
        job_wait(job, after_rescuing);
    } else {
        fail_with_loss(job);
    }
}

static void after_rewriting(struct job *job)
{
    struct key_transfer *transfer = job->state;
    const struct place *source = &transfer->claim.source;
    struct reply revised = carrier_expect(job_answer(job, last_question(job)), ":");
    if (!reply_failed(revised) && revised.number > 0) {
        claim_finish_with(job, slice_of(transfer->manner.done));
        return;
    }
    transfer->failure = reply_failed(revised) ? revised : reply_at(slice_of(REPLY_CONFLICT), 0);
    encode_restore(job, carrier_ask(job, source, 1), source->key, false);
    job_wait(job, after_putting_back);
}

static void after_withdrawing(struct job *job)
{
    const struct key_transfer *transfer = job->state;
    struct reply withdrawn = carrier_expect(job_answer(job, last_question(job)), ":");
    if (claim_fails_on(job, withdrawn,
                       "the source was removed during the command, and the destination may hold "
                       "an older copy"))
        return;
    const char *reply = transfer->manner.missing;
    if (withdrawn.number == 0)
        reply = "-ERR the source was removed while the command ran across slots, and the "
                "destination keeps what was done to an older copy; to avoid this give the keys "
                "the same hash tag\r\n";
    else if (transfer->has_replaced)
        reply = "-ERR no such key; the source was removed during the command, which has deleted "
                "the destination\r\n";
    claim_finish_with(job, slice_of(reply));
}

static void after_taking(struct job *job)
{
    struct key_transfer *transfer = job->state;
    const struct place *destination = &transfer->claim.destination;
    struct reply outcome = carrier_outcome(job, last_question(job));
    bool is_alone = claim_was_kept(job, carrier_result(outcome, 3, "$_"));
    struct revision_value copied = transfer->value, *taken = &transfer->value;
    const char *state = "the destination holds a copy, and the source may still exist";
    if (claim_fails_on(job, read_value(outcome, taken), state) ||
        claim_fails_on(job, carrier_result(outcome, 2, ":"), state))
        return;

    if (slice_equal(taken->payload, copied.payload) && taken->deadline == copied.deadline) {
        claim_finish_with(job, slice_of(transfer->manner.done));
    } else if (taken->payload.length > 0) {
        revision_ask(job, destination, &copied, taken);
        job_wait(job, after_rewriting);
    } else if (is_alone) {
        /* The source was deleted or emptied, and what was popped must not be found again. */
        revision_ask(job, destination, &copied, taken);
        job_wait(job, after_withdrawing);
    } else {
        claim_finish_with(job, slice_of("-ERR no such key; the source was removed during the "
                                        "command, and the destination holds an older copy\r\n"));
    }
}

static void after_writing(struct job *job)
{
    struct key_transfer *transfer = job->state;
    struct slice answers = job_answers(job, last_question(job));
    struct reply existed = reply_at(answers, 0), written = reply_at(answers, 1);
    if (!written.type &&
        claim_fails_on(job, carrier_expect(existed, ""),
                       "the source is unchanged, and the destination may hold a copy"))
        return;
    if (is_busy(written)) {
        claim_finish_with(job, slice_of(REPLY_NO));
        return;
    }
    if (claim_fails_on(job, carrier_expect(written, "+"), NULL))
        return;
    if (transfer->manner.keeps_source) {
        claim_finish_with(job, slice_of(transfer->manner.done));
        return;
    }
    transfer->has_replaced = transfer->manner.replaces && existed.number > 0;
    struct rope *question = begin_reading(job, 2);
    ENCODE_COMMAND(job_pool(job), question, slice_of("DEL"), transfer->claim.source.key);
    claim_encode_check(job, question);
    carrier_commit(job, question);
    job_wait(job, after_taking);
}

static void after_reading(struct job *job)
{
    struct key_transfer *transfer = job->state;
    const struct place *destination = &transfer->claim.destination;
    struct reply outcome = carrier_outcome(job, last_question(job));
    if (claim_fails_on(job, read_value(outcome, &transfer->value), NULL))
        return;
    if (transfer->value.payload.length == 0) {
        claim_finish_with(job, slice_of(transfer->manner.missing));
    } else if (!carrier_allows(job, transfer->value.payload.length)) {
        carrier_refuse(job);
        claim_finish(job);
    } else {
        struct rope *question = carrier_ask(job, destination, 2);
        ENCODE_COMMAND(job_pool(job), question, slice_of("EXISTS"), destination->key);
        encode_restore(job, question, destination->key, transfer->manner.replaces);
        job_wait(job, after_writing);
    }
}

static void read_source(struct job *job)
{
    carrier_commit(job, begin_reading(job, 0));
    job_wait(job, after_reading);
}

static job_step measure;

static void after_measuring(struct job *job)
{
    const struct key_transfer *transfer = job->state;
    struct reply size = carrier_expect(job_answer(job, last_question(job)), ":_");
    if (carrier_fails_on(job, size) || carrier_fails_over(job, size.number))
        return;
    if (size.type == '_')
        job_finish_with(job, slice_of(transfer->manner.missing));
    else if (transfer->manner.keeps_source)
        read_source(job);
    else
        claim_take(job, read_source, measure);
}

static void measure(struct job *job)
{
    const struct place *source = &((struct key_transfer *)job->state)->claim.source;
    carrier_encode_measure(job, carrier_ask(job, source, 1), source->key);
    job_wait(job, after_measuring);
}

static void after_rehearsing(struct job *job)
{
    if (!carrier_fails_on(job, carrier_expect(job_answer(job, last_question(job)), ":")))
        measure(job);
}

/* A connection to a database that the servers lack would only time out. A stock node refuses to
 * hear of another database, so then the destination's owner is asked. */
static void rehearse(struct job *job)
{
    const struct claim *claim = &((struct key_transfer *)job->state)->claim;
    struct place place = claim->source;
    if (router_is_on_stock(invocation_router(&job->invocation), place.slot))
        place.slot = claim->destination.slot;
    carrier_rehearse(job, &place, 1, job->invocation.command->layout.last);
    job_wait(job, after_rehearsing);
}

static void start(const struct invocation *invocation, struct manner manner)
{
    const struct call *call = invocation->call;
    struct job *job = carrier_start(invocation, sizeof(struct key_transfer));
    struct key_transfer *transfer = job->state;
    size_t last_key = invocation->command->layout.last;
    size_t named = command_target_database(invocation->command, call->arguments, call->count);
    int64_t database = invocation->dialect.database;
    /* placement_of() has seen that it is a number in range. */
    if (named)
        slice_to_integer(call->arguments[named], &database);
    transfer->manner = manner;
    transfer->claim.source = carrier_place(job, invocation->dialect.database, 1);
    transfer->claim.destination = carrier_place(job, (int)database, last_key);
    if (database != 0 &&
        router_is_on_stock(invocation_router(invocation), transfer->claim.destination.slot))
        job_fail(job, ROUTER_STOCK_DATABASE, (int)database);
    else if (call->count > last_key + 1)
        rehearse(job);
    else
        measure(job);
}

void key_transfer_rename(const struct invocation *invocation)
{
    start(invocation, (struct manner){.replaces = true, .done = REPLY_OK, .missing = REPLY_NO_KEY});
}

void key_transfer_rename_if_new(const struct invocation *invocation)
{
    start(invocation, (struct manner){.done = REPLY_YES, .missing = REPLY_NO_KEY});
}

void key_transfer_move(const struct invocation *invocation)
{
    start(invocation, (struct manner){.done = REPLY_YES, .missing = REPLY_NO});
}

void key_transfer_copy(const struct invocation *invocation)
{
    /* In a call that passes the rehearsal, no value of an option can be this word. */
    const struct call *call = invocation->call;
    bool replaces = false;
    for (size_t index = 3; index < call->count; index++) {
        struct slice option = call->arguments[index];
        option.length = strnlen(option.data, option.length);
        replaces |= slice_is_word(option, "replace");
    }
    start(invocation,
          (struct manner){
              .replaces = replaces, .keeps_source = true, .done = REPLY_YES, .missing = REPLY_NO});
}
