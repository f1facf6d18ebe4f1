/* Puts a client's call to every group, for a report that is made of their answers. The question
 * with a group's index is that group's. */
#pragma once

#include "proxy/routing/job.h"

/* Runs `conclude` with the answers, some of which may be errors. */
void survey_start(const struct invocation *invocation, job_step *conclude);

/* The topology by which the groups were asked. */
const struct topology *survey_topology(const struct job *job);

static inline size_t survey_size(const struct job *job)
{
    return survey_topology(job)->group_count;
}

/* Whether the type of every answer is among `types`. If not, ends the job with an error. */
bool survey_expect(struct job *job, const char *types);

/* Answers with the groups' texts: once if they are all the same, else each under a heading. Groups
 * whose error begins with `excuse`, which may be NULL, are left out, unless all are. */
void survey_join_texts(struct job *job, const char *excuse);

/* A handler for a command that needs no more than that. */
void survey_run_for_texts(const struct invocation *invocation);
