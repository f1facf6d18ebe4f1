#include "proxy/catalogue/change.h"

#include <sys/param.h>

#include "proxy/catalogue/keeper.h"

enum {
    MOST_PASSES = 8, /* of comparing; a master that still differs is left to the keeper */
    QUOTED_LIMIT = 200,
};

#define NONE SIZE_MAX

/* A master of the topology in which the change began. Its numbers are of questions, or NONE. */
struct party {
    size_t earlier, verdict, held;
    size_t complaint; /* whose error says why it lacks the change */
    size_t first_repair;
    bool is_unsure; /* it has differed from the leader, and not been seen alike since */
};

#define EACH_PARTY(party, change)                                                                  \
    for (struct party * (party) = (change)->parties;                                               \
         (party) < (change)->parties + (change)->topology->group_count; (party)++)

static void release(struct job *job)
{
    struct change *change = job->state;
    topology_release(change->topology);
    free(change->parties);
}

static struct reply answer_to(struct job *job, size_t question)
{
    return question == NONE ? (struct reply){0} : job_answer(job, question);
}

static bool is_good(struct reply answer)
{
    return answer.type && !reply_failed(answer);
}

static bool is_lost(const struct job *job, size_t question)
{
    return question != NONE && job_was_lost(job, question);
}

static const struct address *address_of(const struct change *change, const struct party *party)
{
    return topology_master(&change->topology->groups[party - change->parties]);
}

/* Its present index. NONE leaves it to the keeper: it has left the topology, or has failed and
 * would keep the client waiting again. */
static size_t group_of(struct job *job, const struct party *party)
{
    const struct change *change = job->state;
    const struct topology *topology = change_topology(job);
    if (is_lost(job, party->verdict) || is_lost(job, party->held))
        return NONE;
    if (topology == change->topology)
        return party - change->parties;
    for (size_t group = 0; group < topology->group_count; group++)
        if (router_sees_same_data(&change->topology->groups[party - change->parties],
                                  &topology->groups[group]))
            return group;
    return NONE;
}

static void ask_verdict(struct job *job, struct party *party)
{
    size_t group = group_of(job, party);
    if (group == NONE || party->verdict != NONE)
        return;
    party->verdict = job->question_count;
    job_ask_call(job, group);
}

/* Returns the question. */
static size_t ask_read(struct job *job, const struct party *party)
{
    const struct change *change = job->state;
    size_t group = group_of(job, party);
    if (group == NONE)
        return NONE;
    change->rules->read(job, change_ask(job, group));
    return job->question_count - 1;
}

static void answer(struct job *job)
{
    const struct change *change = job->state;
    struct reply verdict = answer_to(job, change->parties[change->leader].verdict);
    EACH_PARTY(party, change)
    {
        if (party->complaint == NONE || !is_good(verdict) || change->rules->needs_only_one)
            continue;
        struct slice reason = job_answer(job, party->complaint).text;
        job_fail(job,
                 "ERR the change is in force on other groups, but server %s may lack it (%.*s); "
                 "put that right and send the command again, with REPLACE if it loads functions",
                 address_of(change, party)->text, (int)MIN(reason.length, QUOTED_LIMIT),
                 reason.data);
        return;
    }
    if (change->rules->read && !is_good(verdict) && is_lost(job, change->parties[0].verdict))
        verdict = answer_to(job, change->parties[0].verdict);
    if (verdict.type)
        job_finish_with(job, verdict.wire);
    else
        job_fail(job, "ERR the masters were replaced, and nothing was changed; send it again");
}

/* A note that could not be written, as when ACL has been renamed, does not undo the change. */
static void on_noted(struct job *job)
{
    const struct change *change = job->state;
    keeper_note_change(change_keeper(job), change->version,
                       change->stamped_count == change_topology(job)->group_count);
    answer(job);
}

static void note(struct job *job, const struct party *party, size_t group)
{
    struct change *change = job->state;
    const struct topology *topology = change_topology(job);
    if (party->complaint == NONE && change->rules->note)
        change->rules->note(job, group);
    if (party->complaint == NONE && !party->is_unsure) {
        notes_encode_version(job_pool(job), change_ask(job, group), topology, NOTE_STAMP,
                             change->version);
        change->stamped_count++;
    } else if (change->rules->read) {
        /* An old version would not do, since the next change would bring it up to date. */
        notes_encode_stamp(job_pool(job), change_ask(job, group), topology,
                           (struct stamp){.state = STAMP_PARTIAL, .version = change->version});
    }
}

static void conclude(struct job *job)
{
    struct change *change = job->state;
    if (!is_good(change->outcome) || (change->rules->taken && !change->rules->taken(job))) {
        answer(job);
        return;
    }
    change->version = keeper_next_version(change_keeper(job));
    EACH_PARTY(party, change)
    if (group_of(job, party) != NONE)
        note(job, party, group_of(job, party));
    job_wait(job, on_noted);
}

static void on_others_read(struct job *job);

static void on_leader_read(struct job *job)
{
    struct change *change = job->state;
    size_t count_before = job->question_count;
    struct reply wanted = answer_to(job, change->leader_read);
    EACH_PARTY(party, change)
    {
        struct change_comparison comparison = {
            wanted, answer_to(job, party->held),
            answer_to(job, change->parties[change->leader].earlier),
            answer_to(job, party->earlier)};
        size_t group = group_of(job, party), first_repair = job->question_count;
        if (!is_good(wanted) || !is_good(comparison.held) || group == NONE)
            continue;
        change->rules->repair(job, group, &comparison);
        party->is_unsure = job->question_count > first_repair;
        party->first_repair = party->is_unsure ? first_repair : NONE;
        party->held = party->is_unsure ? ask_read(job, party) : NONE;
        party->complaint = NONE;
    }
    job_wait(job, job->question_count > count_before ? on_others_read : conclude);
}

/* The leader is read last, so that a repair never takes a master back behind what it had. */
static void on_others_read(struct job *job)
{
    struct change *change = job->state;
    EACH_PARTY(party, change)
    for (; party->first_repair < party->held; party->first_repair++)
        if (party->complaint == NONE && !is_good(job_answer(job, party->first_repair)))
            party->complaint = party->first_repair;
    if (change->passes++ == MOST_PASSES) {
        conclude(job);
        return;
    }
    change->leader_read = ask_read(job, &change->parties[change->leader]);
    job_wait(job, on_leader_read);
}

static void compare(struct job *job)
{
    struct change *change = job->state;
    EACH_PARTY(party, change)
    if (party != &change->parties[change->leader])
        party->held = ask_read(job, party);
    job_wait(job, on_others_read);
}

static void on_changed(struct job *job)
{
    struct change *change = job->state;
    const struct change_rules *rules = change->rules;
    size_t count = change->topology->group_count;
    /* Should none take it, a server's own verdict says more than that another is unavailable. */
    size_t connected = router_any(invocation_router(&job->invocation));
    change->leader = connected < count ? connected : 0;
    for (size_t index = count; index-- > 0;) {
        struct party *party = &change->parties[index];
        struct reply verdict = answer_to(job, party->verdict);
        if (rules->read ? verdict.type && !is_lost(job, party->verdict) : is_good(verdict))
            change->leader = index;
        if (is_good(verdict))
            change->outcome = verdict;
        else
            party->complaint = party->verdict;
    }
    if (rules->read && is_good(change->outcome)) {
        change->parties[change->leader].complaint = NONE;
        compare(job);
    } else {
        conclude(job);
    }
}

/* A leader that was lost may have taken it, so the others are asked, and the next one leads. */
static void on_led(struct job *job)
{
    struct change *change = job->state;
    const char *words = change->rules->if_forestalled;
    struct reply verdict = answer_to(job, change->parties[0].verdict);
    if (!reply_failed(verdict) || is_lost(job, change->parties[0].verdict)) {
        EACH_PARTY(party, change)
        ask_verdict(job, party);
        job_wait(job, on_changed);
    } else if (words && slice_begins_with(verdict.text, slice_of(words))) {
        change->outcome = verdict;
        compare(job);
    } else {
        answer(job);
    }
}

/* Nothing has changed yet, so a group that is down or busy costs only an error. */
static void on_all_heard(struct job *job)
{
    struct change *change = job->state;
    if (job_passes_on_error(job, 0))
        return;
    ask_verdict(job, &change->parties[0]);
    job_wait(job, on_led);
}

void change_run(const struct invocation *invocation, const struct change_rules *rules)
{
    struct router *router = invocation_router(invocation);
    if (!invocation->batches)
        client_hold(invocation_client(invocation));
    struct job *job = job_start(invocation, sizeof(struct change));
    struct change *change = job->state;
    *change = (struct change){
        .rules = rules,
        .topology = topology_retain(router->topology),
        .parties = memory_new(router_group_count(router), sizeof(struct party)),
    };
    job->release = release;
    job->is_vital = true;
    bool is_at_once = !rules->read || invocation->batches;
    EACH_PARTY(party, change)
    {
        *party = (struct party){NONE, NONE, NONE, NONE, NONE, false};
        if (rules->read && rules->reads_earlier)
            party->earlier = ask_read(job, party);
        if (is_at_once)
            ask_verdict(job, party);
        else
            ENCODE_COMMAND(job_pool(job), change_ask(job, group_of(job, party)), slice_of("PING"));
    }
    if (rules->needs_only_one)
        job_wait(job, on_changed);
    else
        job_wait_for_all(job, is_at_once ? on_changed : on_all_heard);
}
