#include "proxy/routing/job.h"

#include "proxy/routing/outlet.h"

struct job_question {
    struct request *part; /* until it is sent, its `reply` holds the commands */
    size_t group;
    int database;
};

/* Returns the request, which is still to be answered. */
static struct request *end(struct job *job)
{
    struct request *request = job->invocation.request;
    if (job->release)
        job->release(job);
    hold_end_operation(&job->invocation.station->hold, &job->operation);
    call_release(job_pool(job), &job->call);
    free(job->questions);
    free(job->state);
    free(job);
    return request;
}

void job_resume(struct job *job)
{
    if (invocation_client(&job->invocation)->state == CLIENT_CLOSED && !job->is_vital)
        job_fail(job, "ERR the client has gone");
    else
        job->next(job);
}

static void count_answer(struct job *job)
{
    if (--job->unanswered == 0)
        job_resume(job);
}

static void on_answered(struct part_listener *listener, struct request *part)
{
    (void)part;
    count_answer(CONTAINER_OF(listener, struct job, listener));
}

static bool is_covered(const struct job *job)
{
    const struct invocation *invocation = &job->invocation;
    return hold_covers(&invocation->station->hold, invocation->request->aim,
                       invocation->dialect.database, invocation->command, &job->call);
}

static bool is_in_the_way(struct operation *operation)
{
    const struct job *job = CONTAINER_OF(operation, struct job, operation);
    return !job->is_resting && is_covered(job);
}

void job_rest(struct job *job)
{
    job->is_resting = true;
    hold_excuse_operation(&job->invocation.station->hold, &job->operation);
}

bool job_may_go_on(struct job *job)
{
    job->is_resting = job->invocation.station->hold.is_on && is_covered(job);
    return !job->is_resting;
}

struct job *job_start(const struct invocation *invocation, size_t state_size)
{
    struct job *job = memory_new(1, sizeof(*job));
    job->invocation = *invocation;
    job->invocation.call = &job->call;
    job->state = state_size ? memory_new(1, state_size) : NULL;
    job->listener.answered = on_answered;
    call_copy(job_pool(job), &job->call, invocation->call);
    hold_begin_operation(&invocation->station->hold, &job->operation, is_in_the_way);
    return job;
}

struct rope *job_ask(struct job *job, size_t group, int database, size_t command_count)
{
    size_t count = job->question_count++;
    if ((count & (count - 1)) == 0)
        job->questions = memory_resize(job->questions, 2 * count + 1, sizeof(*job->questions));
    struct request *part = request_start_part(job->invocation.request, &job->listener);
    part->further = command_count - 1;
    part->kept = SIZE_MAX;
    job->questions[count] = (struct job_question){part, group, database};
    return &part->reply;
}

struct rope *job_ask_slot(struct job *job, unsigned slot, int database, size_t command_count)
{
    struct rope *question = job_ask(job, router_owner(invocation_router(&job->invocation), slot),
                                    database, command_count);
    job->questions[job->question_count - 1].part->aim = aim_at_slot(slot);
    return question;
}

void job_ask_call(struct job *job, size_t group)
{
    call_encode(job_pool(job), job_ask(job, group, job->invocation.dialect.database, 1),
                &job->call);
    if (job->invocation.command->flags & COMMAND_RAW_ERRORS)
        job_expect_raw_errors(job);
}

void job_expect_raw_errors(struct job *job)
{
    job->questions[job->question_count - 1].part->has_trailer = true;
}

static void send_question(struct job *job, const struct job_question *question)
{
    struct request *part = question->part;
    part->kept = job->is_vital ? SIZE_MAX : 0;
    struct outlet outlet;
    if (!outlet_open(&outlet, &job->invocation, question->group, question->database, part))
        return;
    rope_move(job_pool(job), outlet.output, &part->reply, part->reply.length);
    outlet_submit(&outlet, part);
}

void job_wait(struct job *job, job_step *next)
{
    size_t count = job->question_count - job->sent_count;
    job->next = next;
    job->unanswered = count + 1;
    for (; job->sent_count < job->question_count; job->sent_count++) {
        job->questions[job->sent_count].part->has_siblings = count > 1;
        send_question(job, &job->questions[job->sent_count]);
    }
    job->invocation.batches = NULL;
    count_answer(job);
}

void job_wait_for_all(struct job *job, job_step *next)
{
    struct router *router = invocation_router(&job->invocation);
    for (size_t index = job->sent_count; index < job->question_count; index++) {
        const struct job_question *question = &job->questions[index];
        struct dialect dialect = {question->database, job->invocation.dialect.protocol};
        struct backend *backend = master_lane(router->masters[question->group], dialect);
        if (!job->invocation.batches && !backend_is_admitting(backend)) {
            backend_refuse(backend, end(job));
            return;
        }
    }
    job_wait(job, next);
}

struct slice job_answers(struct job *job, size_t question)
{
    return rope_flatten(job_pool(job), &job->questions[question].part->reply);
}

struct rope *job_answer_rope(struct job *job, size_t question)
{
    return &job->questions[question].part->reply;
}

struct reply job_answer(struct job *job, size_t question)
{
    return reply_at(job_answers(job, question), 0);
}

bool job_was_lost(const struct job *job, size_t question)
{
    return job->questions[question].part->was_lost;
}

/* The tour goes round from the next worker, so its last visit is at home. */
static void on_tour_letter(struct station *station, struct letter *letter)
{
    struct job *job = CONTAINER_OF(letter, struct job, letter);
    const struct commons *commons = station->commons;
    job->visit(station, job);
    if (++job->visited == commons->worker_count)
        job_resume(job);
    else
        mailbox_post(commons->mailboxes[(station->index + 1) % commons->worker_count], letter);
}

void job_tour(struct job *job, void (*visit)(struct station *station, struct job *job),
              job_step *next)
{
    const struct station *home = job->invocation.station;
    const struct commons *commons = home->commons;
    job_pause(job, next);
    job->visit = visit;
    job->visited = 0;
    job->letter.open = on_tour_letter;
    mailbox_post(commons->mailboxes[(home->index + 1) % commons->worker_count], &job->letter);
}

void job_pause(struct job *job, job_step *next)
{
    job->invocation.batches = NULL;
    job->next = next;
}

void job_finish(struct job *job)
{
    request_answer(end(job));
}

void job_finish_with(struct job *job, struct slice wire)
{
    rope_copy(job_pool(job), job_reply(job), wire);
    job_finish(job);
}

void job_fail(struct job *job, const char *format, ...)
{
    rope_clear(job_pool(job), job_reply(job));
    va_list values;
    va_start(values, format);
    encode_error(job_pool(job), job_reply(job), format, values);
    va_end(values);
    job_finish(job);
}

bool job_passes_on_error(struct job *job, size_t first)
{
    for (size_t question = first; question < job->question_count; question++) {
        struct slice answers = job_answers(job, question);
        if (answers.length > 0 && (answers.data[0] == '-' || answers.data[0] == '!')) {
            job_finish_with(job, reply_at(answers, 0).wire);
            return true;
        }
    }
    return false;
}
