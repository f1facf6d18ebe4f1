/* A command that changes the catalogue (notes.h). It runs on every group, and is answered once
 * those that took it have noted it and raised their stamps. In a transaction the notes follow
 * EXEC, since only its replies say what there is to note.
 *
 * Masters may be given two clients' changes in different orders, so where order matters the first
 * group leads. It is asked first, and its verdict is the client's. Once the others have been asked,
 * they are read, then the leader is, and whoever differs is repaired and compared again. So the
 * last client to write to a master leaves it like the leader. A transaction asks all at once, and
 * what the leader refused is undone by the same means. */
#pragma once

#include "proxy/routing/job.h"

/* Answers to the `read` of the rules. */
struct change_comparison {
    struct reply wanted, held;                 /* the leader's, and another group's */
    struct reply earlier_wanted, earlier_held; /* before the change, if the rules ask for it */
};

struct change_rules {
    /* Optional. Called once some group has taken it; returns whether it is to be noted. */
    bool (*taken)(struct job *job);
    /* Optional. Adds the notes for a group that has. */
    void (*note)(struct job *job, size_t group);
    /* It succeeds without the groups that fail, since they can catch up by themselves. */
    bool needs_only_one;

    /* The rest is for a change that has a leader. Appends a command that reads what it is about. */
    void (*read)(struct job *job, struct rope *rope);
    /* Adds the questions that make a group like the leader, if it is not. */
    void (*repair)(struct job *job, size_t group, const struct change_comparison *comparison);
    bool reads_earlier;
    /* Optional. How the leader's error begins if it has the like from another client, whose change
     * may not have reached the others yet. They are repaired before the error is passed on. */
    const char *if_forestalled;
};

/* The state of the job, for the rules to read. */
struct change {
    const struct change_rules *rules;
    int64_t version;
    struct reply outcome; /* of the first group that took it, or else the leader's refusal */

    /* The rest is change.c's. */
    struct topology *topology;
    struct party *parties; /* by index of its groups */
    size_t leader, leader_read, stamped_count;
    int passes;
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
