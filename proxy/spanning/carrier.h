/* What the commands across slots share: asking a slot's owner, reading what it answers, and the
 * limit on what one command carries between slots. */
#pragma once

#include "proxy/routing/job.h"

/* Groups are looked up anew at each step, since a slot may change hands between two. */
struct place {
    int database;
    unsigned slot;
    struct slice key;
};

/* Holds the client. A write is vital, since one Redis would run it though its client has gone. */
struct job *carrier_start(const struct invocation *invocation, size_t state_size);

/* Of the key that is this argument of the job's call. */
struct place carrier_place(const struct job *job, int database, size_t argument);

/* As job_ask(). */
struct rope *carrier_ask(struct job *job, const struct place *place, size_t command_count);

/* Begins a transaction of `command_count` commands, which carrier_commit() ends. */
struct rope *carrier_begin(struct job *job, const struct place *place, size_t command_count);
void carrier_commit(struct job *job, struct rope *question);

/* The array that a transaction's EXEC gave, or the first error that kept it from giving one. */
struct reply carrier_outcome(struct job *job, size_t question);

/* `reply` if it is an error or its type is among `types`; otherwise an error that says so. */
struct reply carrier_expect(struct reply reply, const char *types);

/* The same for the reply at `index` of an outcome, which is passed on if it is an error. */
struct reply carrier_result(struct reply outcome, size_t index, const char *types);

/* Appends the command that asks for a key's size: an integer, or null if there is no such key. */
void carrier_encode_measure(struct job *job, struct rope *question, struct slice key);

/* Has a server judge the call's options, by running it with absent keys in place of `key_count`
 * arguments from `first_key` on. */
void carrier_rehearse(struct job *job, const struct place *place, size_t first_key,
                      size_t key_count);

/* Whether a command may carry this many bytes. */
bool carrier_allows(const struct job *job, uint64_t size);

/* Puts the error for more than that in job_reply(). */
void carrier_refuse(struct job *job);

/* Answers with `reply` and returns true if it is an error. */
bool carrier_fails_on(struct job *job, struct reply reply);

/* Answers with the limit's error and returns true if `size` is over it. */
bool carrier_fails_over(struct job *job, uint64_t size);

/* Puts a server's error in job_reply(), followed by the state in which it leaves the keys unless
 * that is NULL. To an -OOM that one Redis would not have given, it adds the cause and the remedy.
 */
void carrier_explain(struct job *job, struct reply error, const char *state);
