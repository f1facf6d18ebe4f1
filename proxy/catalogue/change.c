#include "proxy/catalogue/change.h"

#include "proxy/catalogue/keeper.h"

static void release(struct job *job)
{
    struct change *change = job->state;
    topology_release(change->topology);
}

static bool has_taken(struct job *job, size_t group)
{
    struct reply answer = job_answer(job, group);
    return answer.type && !reply_failed(answer);
}

static bool had_it_already(struct job *job, size_t group)
{
    const struct change *change = job->state;
    const char *words = change->rules->if_repeated;
    struct slice error = job_answer(job, group).text;
    return words && error.length > 0 && memmem(error.data, error.length, words, strlen(words));
}

static void answer(struct job *job)
{
    const struct change *change = job->state;
    job_finish_with(job, job_answers(job, change->chosen));
}

/* A note that could not be written, as when ACL has been renamed, does not undo the change. */
static void on_noted(struct job *job)
{
    const struct change *change = job->state;
    keeper_note_change(change_keeper(job), change->version,
                       change->stamped_count == change_topology(job)->group_count);
    answer(job);
}

/* A group that has left its place in the topology is left to the keeper. */
static void note(struct job *job, size_t group)
{
    struct change *change = job->state;
    const struct topology *topology = change_topology(job);
    if (group >= topology->group_count ||
        !address_equal(topology_master(&topology->groups[group]),
                       topology_master(&change->topology->groups[group])))
        return;
    if (change->rules->note)
        change->rules->note(job, group);
    notes_encode_version(job_pool(job), change_ask(job, group), topology, NOTE_STAMP,
                         change->version);
    change->stamped_count++;
}

/* Returns whether any group has taken it. */
static bool choose_answer(struct job *job)
{
    struct change *change = job->state;
    size_t count = change->topology->group_count, taker = 0;
    while (taker < count && !has_taken(job, taker))
        taker++;
    if (taker == count) {
        /* A server's own verdict says more than that another is unavailable. */
        size_t connected = router_any(invocation_router(&job->invocation));
        change->chosen = connected < count ? connected : 0;
        return false;
    }
    change->chosen = taker;
    for (size_t group = count; group-- > 0 && !change->rules->needs_only_one;)
        if (!has_taken(job, group) && !had_it_already(job, group))
            change->chosen = group;
    return true;
}

static void on_changed(struct job *job)
{
    struct change *change = job->state;
    if (!choose_answer(job) || (change->rules->taken && !change->rules->taken(job))) {
        answer(job);
        return;
    }
    change->version = keeper_next_version(change_keeper(job));
    for (size_t group = 0; group < change->topology->group_count; group++)
        if (has_taken(job, group))
            note(job, group);
    job_wait(job, on_noted);
}

void change_run(const struct invocation *invocation, const struct change_rules *rules)
{
    struct router *router = invocation_router(invocation);
    if (!invocation->batches)
        client_hold(invocation_client(invocation));
    struct job *job = job_start(invocation, sizeof(struct change));
    struct change *change = job->state;
    *change = (struct change){.rules = rules, .topology = topology_retain(router->topology)};
    job->release = release;
    job->is_vital = true;
    for (size_t group = 0; group < router_group_count(router); group++)
        job_ask_call(job, group);
    if (rules->needs_only_one)
        job_wait(job, on_changed);
    else
        job_wait_for_all(job, on_changed);
}
