/* Makes the commands that copy and then delete take turns on a key, whichever proxies run them.
 * Without that, two renames of one source would both write a copy, and RENAME a b beside RENAME b a
 * could delete both. A claim is a scratch key beside the source and another beside the destination.
 * They expire, so a proxy that dies holds nobody up for long. No other command heeds them.
 *
 * A `struct claim` is the first member of its job's state. */
#pragma once

#include "common/scratch.h"
#include "proxy/spanning/carrier.h"

struct claim {
    struct place source, destination; /* set by the owner, as is `member` */
    struct slice member;              /* if not empty, all that is claimed of the two sets */

    /* The rest is claim.c's. */
    struct claim_end {
        const struct place *place;
        struct scratch_name name;
        int64_t held_until_ms; /* 0 while it is not held */
    } ends[2];
    struct scratch_token token;
    size_t question;
    int64_t began_ms, asked_ms;
    job_step *won, *again;
    struct job *job;
    struct event *timer; /* while it waits for its turn */
    LIST_ENTRY(claim) link;
};

/* Ends a step. Runs `won` once the claim is held. If another holds it, runs `again` a moment later,
 * which may call this again or finish the job. */
void claim_take(struct job *job, job_step *won, job_step *again);

/* Appends a command to the transaction that deletes from the source. */
void claim_encode_check(struct job *job, struct rope *question);

/* From its reply: whether no other such transaction has run since the claim was won. Only then may
 * a copy be taken back, for otherwise it may be all that is left of the other's. */
bool claim_was_kept(struct job *job, struct reply check);

/* Ends a step. Gives up what is held, and then answers with what has been put in job_reply(). */
void claim_finish(struct job *job);

/* The same, with these RESP bytes. */
void claim_finish_with(struct job *job, struct slice wire);

/* The same if `reply` is an error, followed by the keys' `state` unless that is NULL. */
bool claim_fails_on(struct job *job, struct reply reply, const char *state);

/* Fails the commands that wait for their turn. */
void claim_stop_waiting(struct station *station);
