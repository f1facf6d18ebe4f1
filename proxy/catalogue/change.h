/* A command that changes the catalogue (notes.h). It runs on every group, and is answered once
 * those that took it have noted it and raised their stamps. In a transaction the notes follow
 * EXEC, since only its replies say what there is to note. */
#pragma once

#include "proxy/routing/job.h"

struct change_rules {
    /* Optional. Called once some group has taken it; returns whether it is to be noted. */
    bool (*taken)(struct job *job);
    /* Optional. Adds the notes for a group that has. */
    void (*note)(struct job *job, size_t group);
    /* Optional. What the error of a group says if it has the change already. A master that was
     * fresh is sent the command after it has been given what the others made of it. */
    const char *if_repeated;
    /* It succeeds without the groups that fail, since they can catch up by themselves. */
    bool needs_only_one;
};

/* The state of the job, for the rules to read. */
struct change {
    const struct change_rules *rules;
    int64_t version;

    /* The rest is change.c's. */
    struct topology *topology;
    size_t chosen; /* the group whose answer is the client's */
    size_t stamped_count;
};

void change_run(const struct invocation *invocation, const struct change_rules *rules);

/* Adds a question of one command, in the client's database. */
static inline struct rope *change_ask(struct job *job, size_t group)
{
    return job_ask(job, group, job->invocation.dialect.database, 1);
}

static inline struct keeper *change_keeper(const struct job *job)
{
    return job->invocation.station->commons->keeper;
}

static inline const struct topology *change_topology(const struct job *job)
{
    return invocation_router(&job->invocation)->topology;
}
