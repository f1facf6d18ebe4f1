/* A command that the proxy carries out in steps. Each step asks servers some questions and names
 * the step that is to read their answers; the last one answers the client. A step must end with
 * exactly one of job_wait(), job_wait_for_all(), job_tour(), job_pause(), job_finish() and its kin,
 * after which the job may be gone. The topology may change between steps, and with it the indexes
 * of groups. Belongs to its client's worker. */
#pragma once

#include "common/resp/encode.h"
#include "common/resp/reply.h"
#include "proxy/mailbox.h"
#include "proxy/routing/invocation.h"

#define JOB_ODD_REPLY "ERR a server gave a kind of reply that this command does not have"

struct job;
struct job_question;

typedef void job_step(struct job *job);

struct job {
    struct invocation invocation; /* with a copy of the call */
    void *state;                  /* zeroed room for the command's own use */
    job_step *release;            /* if set, frees what `state` points to when the job ends */
    /* Set by a job that must not stop halfway. Any other ends between steps once its client has
     * closed. Its answers are then kept with no limit but its own. */
    bool is_vital;
    bool is_resting; /* see job_rest() */

    /* The rest is job.c's. */
    struct call call;
    struct operation operation;
    struct part_listener listener;
    struct job_question *questions;
    size_t question_count, sent_count, unanswered;
    job_step *next;
    struct letter letter;
    void (*visit)(struct station *station, struct job *job);
    size_t visited;
};

/* A job that asks in more than one step must also call client_hold(), or the client's next command
 * could run between them. */
struct job *job_start(const struct invocation *invocation, size_t state_size);

/* Adds a question of `command_count` commands, which the caller appends to the rope. They run one
 * after another in `database`, and are answered in the client's protocol. Questions are numbered
 * from 0 through the whole job, and those to one group and database run in order. Nothing that
 * blocks or changes a connection's state may be asked, except a whole MULTI ... EXEC. */
struct rope *job_ask(struct job *job, size_t group, int database, size_t command_count);

/* The same for a slot's owner. If the slot moves before the question is sent, it follows. */
struct rope *job_ask_slot(struct job *job, unsigned slot, int database, size_t command_count);

/* Asks with the client's own call. */
void job_ask_call(struct job *job, size_t group);

/* Says that the last question is one command whose error may hold a script's text. */
void job_expect_raw_errors(struct job *job);

/* Sends the new questions, and runs `next` once all are answered. */
void job_wait(struct job *job, job_step *next);

/* The same, but if a group is known to be unavailable, sends nothing and fails the job. */
void job_wait_for_all(struct job *job, job_step *next);

/* The replies to a question, for reply_next(); or a single error if its server failed. Valid until
 * the job ends. */
struct slice job_answers(struct job *job, size_t question);

/* The same bytes as they came, for a step that moves a large answer on without copying it. */
struct rope *job_answer_rope(struct job *job, size_t question);

/* The first of those. */
struct reply job_answer(struct job *job, size_t question);

/* Whether its answer is the error of a connection that ended after it was sent. */
bool job_was_lost(const struct job *job, size_t question);

/* Runs `visit` on each worker's thread in turn, and then `next`. `visit` may use that station and
 * `job->state`, and nothing else of the job's; no rope or buffer may cross between threads. */
void job_tour(struct job *job, void (*visit)(struct station *station, struct job *job),
              job_step *next);

/* Ends a step that waits for something else, whose owner then calls job_resume(). */
void job_pause(struct job *job, job_step *next);
void job_resume(struct job *job);

/* Says that a paused job has nothing under way, so no hold need wait for it. Before it asks again,
 * job_may_go_on() must be true. */
void job_rest(struct job *job);
bool job_may_go_on(struct job *job);

/* Answers with what has been put in job_reply(). */
void job_finish(struct job *job);

/* Answers with these RESP bytes. */
void job_finish_with(struct job *job, struct slice wire);

__attribute__((format(printf, 2, 3))) void job_fail(struct job *job, const char *format, ...);

/* If the first reply to any question from `first` on is an error, answers with it. */
bool job_passes_on_error(struct job *job, size_t first);

static inline struct rope *job_reply(struct job *job)
{
    return &job->invocation.request->reply;
}

static inline struct buffer_pool *job_pool(const struct job *job)
{
    return invocation_pool(&job->invocation);
}
