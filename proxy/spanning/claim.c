#include "proxy/spanning/claim.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/timer.h"

enum {
    LIFE_MS = 5000,
    PATIENCE_MS = 3 * LIFE_MS,
    LONGEST_PAUSE_MS = 50,
    HELD_PAUSE_MS = 5,
};

/* Keys whose hashes collide merely take turns. */
static struct claim_end end_at(const struct place *place, struct slice member)
{
    uint64_t hash = slice_hash(slice_hash(SLICE_HASH_START, place->key), member);
    return (struct claim_end){.place = place, .name = scratch_name(place->slot, "claim", hash)};
}

static void encode_set(struct job *job, struct rope *question, const struct claim_end *end,
                       const char *option)
{
    const struct claim *claim = job->state;
    const char *words[] = {"SET", end->name.text, claim->token.text, option, "PX"};
    encode_header(job_pool(job), question, '*', ARRAY_LENGTH(words) + 1);
    for (size_t index = 0; index < ARRAY_LENGTH(words); index++)
        encode_text(job_pool(job), question, words[index]);
    encode_decimal(job_pool(job), question, LIFE_MS);
}

/* One that has expired may be another's by now. */
static void give_up(struct job *job, job_step *next)
{
    struct claim *claim = job->state;
    for (struct claim_end *end = claim->ends; end < claim->ends + ARRAY_LENGTH(claim->ends);
         end++) {
        if (clock_now_ms() < end->held_until_ms)
            ENCODE_COMMAND(job_pool(job), carrier_ask(job, end->place, 1), slice_of("DEL"),
                           slice_of(end->name.text));
        end->held_until_ms = 0;
    }
    job_wait(job, next);
}

static void end_pause(struct claim *claim)
{
    LIST_REMOVE(claim, link);
    event_free(claim->timer);
    claim->timer = NULL;
}

static void on_pause_over(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct claim *claim = context;
    if (job_may_go_on(claim->job)) {
        end_pause(claim);
        claim->again(claim->job);
    } else if (claim->job->invocation.station->hold.is_overdue) {
        end_pause(claim);
        job_fail(claim->job, HOLD_OVERDUE);
    } else {
        timer_start(claim->timer, HELD_PAUSE_MS);
    }
}

/* The pause is random, so that two commands that each got one end do not meet again. */
static void pause_for_turn(struct job *job)
{
    struct claim *claim = job->state;
    struct station *station = job->invocation.station;
    int64_t waited_ms = clock_now_ms() - claim->began_ms;
    if (waited_ms > PATIENCE_MS) {
        job_fail(job, "TRYAGAIN other commands kept moving these keys between slots, and this one "
                      "has changed nothing; send it again, or give the keys the same hash tag");
        return;
    }
    job_rest(job);
    claim->timer = memory_require(evtimer_new(station->relay->loop.base, on_pause_over, claim));
    LIST_INSERT_HEAD(&station->waiting_claims, claim, link);
    timer_start(claim->timer, 1 + arc4random_uniform(MIN(2 + waited_ms / 4, LONGEST_PAUSE_MS)));
}

static void see_who_won(struct job *job)
{
    struct claim *claim = job->state;
    struct reply failure = {0};
    bool has_won = true;
    for (size_t index = 0; index < ARRAY_LENGTH(claim->ends); index++) {
        struct reply reply = carrier_expect(job_answer(job, claim->question + index), "+_");
        if (reply.type == '+')
            claim->ends[index].held_until_ms = claim->asked_ms + LIFE_MS;
        if (reply_failed(reply))
            failure = reply;
        has_won &= reply.type == '+';
    }
    if (has_won)
        claim->won(job);
    else if (!claim_fails_on(job, failure, NULL))
        give_up(job, pause_for_turn);
}

void claim_take(struct job *job, job_step *won, job_step *again)
{
    struct claim *claim = job->state;
    claim->asked_ms = clock_now_ms();
    if (!claim->job) {
        claim->job = job;
        claim->began_ms = claim->asked_ms;
        claim->token = scratch_new_token();
        claim->ends[0] = end_at(&claim->source, claim->member);
        claim->ends[1] = end_at(&claim->destination, claim->member);
    }
    claim->won = won;
    claim->again = again;
    claim->question = job->question_count;
    for (struct claim_end *end = claim->ends; end < claim->ends + ARRAY_LENGTH(claim->ends); end++)
        encode_set(job, carrier_ask(job, end->place, 1), end, "NX");
    job_wait_for_all(job, see_who_won);
}

/* Overwrites the claim whoever holds it, so that a command that outlasted its own leaves a trace.
 */
void claim_encode_check(struct job *job, struct rope *question)
{
    struct claim *claim = job->state;
    claim->asked_ms = clock_now_ms();
    encode_set(job, question, &claim->ends[0], "GET");
}

bool claim_was_kept(struct job *job, struct reply check)
{
    struct claim *claim = job->state;
    if (!reply_failed(check))
        claim->ends[0].held_until_ms = claim->asked_ms + LIFE_MS;
    return slice_equal(check.text, slice_of(claim->token.text));
}

void claim_finish(struct job *job)
{
    give_up(job, job_finish);
}

void claim_finish_with(struct job *job, struct slice wire)
{
    rope_copy(job_pool(job), job_reply(job), wire);
    claim_finish(job);
}

bool claim_fails_on(struct job *job, struct reply reply, const char *state)
{
    if (!reply_failed(reply))
        return false;
    carrier_explain(job, reply, state);
    claim_finish(job);
    return true;
}

void claim_stop_waiting(struct station *station)
{
    for (struct claim *claim; (claim = LIST_FIRST(&station->waiting_claims));) {
        end_pause(claim);
        job_fail(claim->job, "ERR the proxy is stopping; the command has changed nothing");
    }
}
