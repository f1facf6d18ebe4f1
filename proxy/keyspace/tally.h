/* Counts a group's own keys in a sharded database while its server also holds a move's copies. A
 * server has no index by slot, so its keys are listed: all of them if they are few, and otherwise a
 * sample, which gives an estimate. Part of a job's state. */
#pragma once

#include "proxy/routing/job.h"

struct tally_entry {
    size_t group;
    int database;
    int64_t count; /* -1 if the server gave no proper answer */
    size_t question;
    bool is_open;
};

struct tally {
    struct topology *topology; /* the one whose groups are asked */
    struct tally_entry *entries;
    size_t entry_count;
    bool is_last_round;
};

/* `tally` is zeroed, or has been begun before. */
void tally_begin(struct job *job, struct tally *tally);

/* Adds an entry, and its question. */
void tally_ask(struct job *job, struct tally *tally, size_t group, int database);

/* Reads the answers. Returns false if it has added more questions, after which it is called again.
 * It does not do so in a transaction. */
bool tally_read(struct job *job, struct tally *tally);

/* NULL if there is none. */
const struct tally_entry *tally_find(const struct tally *tally, size_t group, int database);

void tally_clear(struct tally *tally);
