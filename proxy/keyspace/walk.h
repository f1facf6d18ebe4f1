/* Takes a job through its database by SCAN, a question at a time. Each question begins from a
 * cursor alone, so the topology may change between them. A zeroed walk is at the beginning. */
#pragma once

#include "proxy/keyspace/key_list.h"
#include "proxy/keyspace/scan_cursor.h"
#include "proxy/routing/job.h"

struct walk {
    uint64_t cursor;       /* 0 again at the end */
    struct key_list found; /* so far */
    int64_t count;         /* the COUNT, which a setback may raise */

    /* The rest is walk.c's, and describes the last question. */
    struct topology *topology; /* NULL for a whole database */
    struct scan_step step;
    size_t question;
    bool checks_title;
};

/* Adds the next question to the job. With `has_options`, the job's call is a SCAN, and its options
 * are passed on for the server to judge. */
void walk_ask(struct job *job, struct walk *walk, bool has_options);

/* Reads the answer. If that is an error, ends the job and returns false. */
bool walk_read(struct job *job, struct walk *walk);

void walk_clear(struct job *job, struct walk *walk);
