#include "proxy/spanning/member_transfer.h"

#include "proxy/spanning/claim.h"

struct member_transfer {
    struct claim claim;
    bool is_claimed;
    bool has_added;       /* the destination did not have the member before */
    size_t question;      /* the first of the latest step */
    struct reply removal; /* the source's reply to SREM, which is also SMOVE's */
};

static void ask_about_member(struct job *job, const struct place *place, const char *command)
{
    const struct member_transfer *transfer = job->state;
    ENCODE_COMMAND(job_pool(job), carrier_ask(job, place, 1), slice_of(command), place->key,
                   transfer->claim.member);
}

static struct reply integer_at(struct job *job, size_t offset)
{
    const struct member_transfer *transfer = job->state;
    return carrier_expect(job_answer(job, transfer->question + offset), ":");
}

static void after_withdrawing(struct job *job)
{
    const struct member_transfer *transfer = job->state;
    if (!claim_fails_on(job, integer_at(job, 0),
                        "the member left the source during the command, and the destination may "
                        "have it"))
        claim_finish_with(job, transfer->removal.wire);
}

static void after_removing(struct job *job)
{
    struct member_transfer *transfer = job->state;
    struct reply outcome = carrier_outcome(job, transfer->question);
    bool is_alone = claim_was_kept(job, carrier_result(outcome, 1, "$_"));
    if (claim_fails_on(job, outcome,
                       "the destination has the member, and the source may still have it"))
        return;
    transfer->removal = carrier_result(outcome, 0, ":");
    if (transfer->removal.number > 0 || !transfer->has_added) {
        claim_finish_with(job, transfer->removal.wire);
    } else if (is_alone) {
        /* Whoever removed or popped the member came first. */
        transfer->question = job->question_count;
        ask_about_member(job, &transfer->claim.destination, "SREM");
        job_wait(job, after_withdrawing);
    } else {
        claim_finish_with(job, slice_of("-ERR the member left the source during the command, and "
                                        "the destination has it\r\n"));
    }
}

static void after_adding(struct job *job)
{
    struct member_transfer *transfer = job->state;
    const struct place *source = &transfer->claim.source;
    struct reply added = integer_at(job, 0);
    /* A server's refusals have codes of their own, and leave no doubt. */
    bool is_in_doubt = slice_begins_with(added.text, slice_of("ERR "));
    if (claim_fails_on(job, added,
                       is_in_doubt ? "the source has the member, and the destination may have it"
                                   : NULL))
        return;
    transfer->has_added = added.number > 0;
    transfer->question = job->question_count;
    struct rope *question = carrier_begin(job, source, 2);
    ENCODE_COMMAND(job_pool(job), question, slice_of("SREM"), source->key, transfer->claim.member);
    claim_encode_check(job, question);
    carrier_commit(job, question);
    job_wait(job, after_removing);
}

static job_step inspect, inspect_under_claim;

/* Redis looks for the source, then at both types, and then for the member. */
static void after_inspecting(struct job *job)
{
    struct member_transfer *transfer = job->state;
    struct reply size = integer_at(job, 0), has_member = integer_at(job, 1);
    if (claim_fails_on(job, size, NULL) || claim_fails_on(job, has_member, NULL) ||
        (size.number > 0 && claim_fails_on(job, integer_at(job, 2), NULL)))
        return;
    if (has_member.number == 0) {
        claim_finish_with(job, has_member.wire);
    } else if (!transfer->is_claimed) {
        claim_take(job, inspect_under_claim, inspect);
    } else {
        transfer->question = job->question_count;
        ask_about_member(job, &transfer->claim.destination, "SADD");
        job_wait(job, after_adding);
    }
}

static void inspect(struct job *job)
{
    struct member_transfer *transfer = job->state;
    const struct place *source = &transfer->claim.source;
    transfer->question = job->question_count;
    ENCODE_COMMAND(job_pool(job), carrier_ask(job, source, 1), slice_of("SCARD"), source->key);
    ask_about_member(job, source, "SISMEMBER");
    ask_about_member(job, &transfer->claim.destination, "SISMEMBER");
    job_wait(job, after_inspecting);
}

/* The claim's last holder may have moved the member. */
static void inspect_under_claim(struct job *job)
{
    ((struct member_transfer *)job->state)->is_claimed = true;
    inspect(job);
}

void member_transfer_move(const struct invocation *invocation)
{
    struct job *job = carrier_start(invocation, sizeof(struct member_transfer));
    struct claim *claim = job->state;
    claim->source = carrier_place(job, invocation->dialect.database, 1);
    claim->destination = carrier_place(job, invocation->dialect.database, 2);
    claim->member = job->invocation.call->arguments[3];
    inspect(job);
}
