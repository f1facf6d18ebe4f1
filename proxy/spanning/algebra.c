#include "proxy/spanning/algebra.h"

#include <stdlib.h>

#include "common/scratch.h"
#include "proxy/spanning/carrier.h"

/* A key, however often the call names it. */
struct operand {
    struct place place;
    size_t argument;
    uint64_t size;
    size_t question;      /* the latest about it */
    struct slice payload; /* empty if the key is missing or is not carried */
};

struct algebra {
    struct place runner;
    bool stores;
    struct operand *operands; /* in order of slot */
    size_t operand_count;
    size_t *numbers; /* by index of argument: one more than the index of its operand, or 0 */
    size_t payload_count;
    size_t question; /* the runner's transaction */
    struct scratch_token token;
};

static void release(struct job *job)
{
    struct algebra *algebra = job->state;
    free(algebra->operands);
    free(algebra->numbers);
}

static int compare_operands(const void *left_operand, const void *right_operand)
{
    const struct place *left = &((const struct operand *)left_operand)->place;
    const struct place *right = &((const struct operand *)right_operand)->place;
    if (left->slot != right->slot)
        return left->slot < right->slot ? -1 : 1;
    if (left->key.length != right->key.length)
        return left->key.length < right->key.length ? -1 : 1;
    return memcmp(left->key.data, right->key.data, left->key.length);
}

static void list_operands(struct job *job)
{
    struct algebra *algebra = job->state;
    const struct call *call = job->invocation.call;
    struct command_keys keys;
    command_keys(job->invocation.command, call->arguments, call->count, &keys);
    struct operand *operands = algebra->operands = memory_new(call->count, sizeof(*operands));
    algebra->numbers = memory_new(call->count, sizeof(*algebra->numbers));
    size_t count = 0;
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++)
        for (size_t argument = range->first; argument < range->first + range->count; argument++)
            operands[count++] = (struct operand){
                .place = carrier_place(job, job->invocation.dialect.database, argument),
                .argument = argument};
    algebra->runner = operands[0].place;

    qsort(operands, count, sizeof(*operands), compare_operands);
    size_t kept = 0;
    for (size_t index = 0; index < count; index++) {
        if (kept == 0 || compare_operands(&operands[kept - 1], &operands[index]) != 0)
            operands[kept++] = operands[index];
        algebra->numbers[operands[index].argument] = kept;
    }
    algebra->operand_count = kept;
}

static bool is_foreign(const struct algebra *algebra, const struct operand *operand)
{
    return operand->place.slot != algebra->runner.slot;
}

static struct scratch_name name_of_copy(const struct algebra *algebra, size_t operand)
{
    return scratch_name(algebra->runner.slot, algebra->token.text, operand);
}

static void conclude(struct job *job)
{
    const struct algebra *algebra = job->state;
    struct reply outcome = carrier_outcome(job, algebra->question);
    struct reply result = carrier_result(outcome, 2 * algebra->payload_count, "+:$*~%");
    /* A copy that failed is the cause of the command's error. */
    struct reply step;
    while (reply_failed(result) && reply_next(&outcome.elements, &step))
        if (carrier_fails_on(job, step))
            return;
    if (!carrier_fails_on(job, result))
        job_finish_with(job, result.wire);
}

/* A transaction goes on after a RESTORE has failed, and the command would take the missing copy for
 * an empty key. So the copy replaces a hash, which every one of these commands refuses. */
static void encode_copy(struct job *job, struct rope *question, size_t index)
{
    const struct algebra *algebra = job->state;
    struct scratch_name name = name_of_copy(algebra, index);
    ENCODE_COMMAND(job_pool(job), question, slice_of("HSET"), slice_of(name.text), slice_of(""),
                   slice_of(""));
    ENCODE_COMMAND(job_pool(job), question, slice_of("RESTORE"), slice_of(name.text), slice_of("0"),
                   algebra->operands[index].payload, slice_of("REPLACE"));
}

static void encode_rewritten_call(struct job *job, struct rope *question)
{
    const struct algebra *algebra = job->state;
    const struct call *call = job->invocation.call;
    encode_header(job_pool(job), question, '*', (int64_t)call->count);
    for (size_t argument = 0; argument < call->count; argument++) {
        size_t number = algebra->numbers[argument];
        if (number > 0 && is_foreign(algebra, &algebra->operands[number - 1])) {
            struct scratch_name name = name_of_copy(algebra, number - 1);
            encode_text(job_pool(job), question, name.text);
        } else {
            call_encode_arguments(job_pool(job), question, call, argument, 1);
        }
    }
}

static void compute(struct job *job)
{
    struct algebra *algebra = job->state;
    size_t copies = algebra->payload_count;
    algebra->question = job->question_count;
    struct rope *question = carrier_begin(job, &algebra->runner, 2 * copies + 1 + (copies > 0));
    for (size_t index = 0; index < algebra->operand_count; index++)
        if (algebra->operands[index].payload.length > 0)
            encode_copy(job, question, index);
    encode_rewritten_call(job, question);
    if (copies > 0) {
        encode_header(job_pool(job), question, '*', (int64_t)copies + 1);
        encode_text(job_pool(job), question, "UNLINK");
    }
    for (size_t index = 0; index < algebra->operand_count; index++) {
        if (algebra->operands[index].payload.length > 0) {
            struct scratch_name name = name_of_copy(algebra, index);
            encode_text(job_pool(job), question, name.text);
        }
    }
    carrier_commit(job, question);
    job_wait(job, conclude);
}

static void take_payloads(struct job *job)
{
    struct algebra *algebra = job->state;
    uint64_t total = 0;
    for (size_t index = 0; index < algebra->operand_count; index++) {
        struct operand *operand = &algebra->operands[index];
        if (!is_foreign(algebra, operand))
            continue;
        struct reply payload = carrier_expect(job_answer(job, operand->question), "$_");
        if (carrier_fails_on(job, payload))
            return;
        operand->payload = payload.text;
        algebra->payload_count += payload.text.length > 0;
        total += payload.text.length;
    }
    if (!carrier_fails_over(job, total))
        compute(job);
}

static void choose_fullest_slot(struct algebra *algebra)
{
    uint64_t most = 0, in_slot = 0;
    for (size_t index = 0; index < algebra->operand_count; index++) {
        const struct operand *operand = &algebra->operands[index];
        if (index > 0 && operand->place.slot != operand[-1].place.slot)
            in_slot = 0;
        in_slot += operand->size;
        if (in_slot > most) {
            most = in_slot;
            algebra->runner = operand->place;
        }
    }
}

static bool needs_measuring(const struct algebra *algebra, const struct operand *operand)
{
    return !algebra->stores || is_foreign(algebra, operand);
}

static void fetch(struct job *job)
{
    struct algebra *algebra = job->state;
    struct operand *end = algebra->operands + algebra->operand_count;
    for (struct operand *operand = algebra->operands; operand < end; operand++) {
        if (!needs_measuring(algebra, operand))
            continue;
        struct reply size = carrier_expect(job_answer(job, operand->question), ":_");
        if (carrier_fails_on(job, size))
            return;
        operand->size = size.number;
    }
    if (!algebra->stores)
        choose_fullest_slot(algebra);
    uint64_t total = 0;
    for (const struct operand *operand = algebra->operands; operand < end; operand++)
        total += is_foreign(algebra, operand) ? operand->size : 0;
    if (carrier_fails_over(job, total))
        return;

    for (struct operand *operand = algebra->operands; operand < end; operand++) {
        if (!is_foreign(algebra, operand))
            continue;
        operand->question = job->question_count;
        ENCODE_COMMAND(job_pool(job), carrier_ask(job, &operand->place, 1), slice_of("DUMP"),
                       operand->place.key);
    }
    job_wait_for_all(job, take_payloads);
}

static void start(struct job *job, bool stores)
{
    struct algebra *algebra = job->state;
    job->release = release;
    algebra->stores = stores;
    algebra->token = scratch_new_token();
    list_operands(job);
    for (size_t index = 0; index < algebra->operand_count; index++) {
        struct operand *operand = &algebra->operands[index];
        if (!needs_measuring(algebra, operand))
            continue;
        operand->question = job->question_count;
        carrier_encode_measure(job, carrier_ask(job, &operand->place, 1), operand->place.key);
    }
    job_wait_for_all(job, fetch);
}

void algebra_read(const struct invocation *invocation)
{
    start(carrier_start(invocation, sizeof(struct algebra)), false);
}

void algebra_take_over(struct job *job)
{
    job->release(job);
    free(job->state);
    job->state = memory_new(1, sizeof(struct algebra));
    start(job, false);
}

void algebra_store(const struct invocation *invocation)
{
    start(carrier_start(invocation, sizeof(struct algebra)), true);
}
