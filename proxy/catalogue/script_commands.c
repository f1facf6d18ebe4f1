#include "proxy/catalogue/script_commands.h"

#include "proxy/catalogue/change.h"
#include "proxy/catalogue/keeper.h"

static bool on_script_loaded(struct job *job)
{
    return keeper_admits_script(change_keeper(job), job->call.arguments[2].length);
}

static void note_script(struct job *job, size_t group)
{
    notes_encode_add(job_pool(job), change_ask(job, group), change_topology(job), NOTE_SCRIPTS,
                     job->call.arguments[2]);
}

static void run_script_load(const struct invocation *invocation)
{
    static const struct change_rules rules = {
        .taken = on_script_loaded, .note = note_script, .needs_only_one = true};
    change_run(invocation, &rules);
}

static bool on_scripts_flushed(struct job *job)
{
    keeper_note_flush(change_keeper(job));
    return true;
}

static void note_flush(struct job *job, size_t group)
{
    const struct change *change = job->state;
    notes_encode_erase(job_pool(job), change_ask(job, group), change_topology(job), NOTE_SCRIPTS);
    notes_encode_version(job_pool(job), change_ask(job, group), change_topology(job), NOTE_FLUSH,
                         change->version);
}

static void run_script_flush(const struct invocation *invocation)
{
    static const struct change_rules rules = {.taken = on_scripts_flushed, .note = note_flush};
    change_run(invocation, &rules);
}

/* A script exists if it would run on any key. A group that is away is given it on its return. */
static void on_existence_known(struct job *job)
{
    size_t count = job->call.count - 2, answered = 0;
    bool *is_missing = memory_new(count, sizeof(bool));
    for (size_t group = 0; group < job->question_count; group++) {
        struct reply answer = job_answer(job, group), flag;
        if (answer.type != '*' || (size_t)answer.number != count)
            continue;
        answered++;
        for (size_t index = 0; index < count && reply_next(&answer.elements, &flag); index++)
            is_missing[index] |= flag.number == 0;
    }
    if (answered > 0)
        encode_header(job_pool(job), job_reply(job), '*', (int64_t)count);
    for (size_t index = 0; index < count && answered > 0; index++)
        encode_header(job_pool(job), job_reply(job), ':', !is_missing[index]);
    free(is_missing);
    if (answered > 0)
        job_finish(job);
    else
        job_finish_with(job, job_answers(job, 0));
}

static void run_script_exists(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    for (size_t group = 0; group < router_group_count(invocation_router(invocation)); group++)
        job_ask_call(job, group);
    job_wait(job, on_existence_known);
}

const struct handler script_handlers[] = {
    {"script|load", run_script_load, 0},
    {"script|flush", run_script_flush, 0},
    {"script|exists", run_script_exists, 0},
    {NULL, NULL, 0},
};
