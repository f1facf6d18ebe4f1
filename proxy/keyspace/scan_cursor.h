/* SCAN's cursor: a number below 2^53 that holds all the state of a walk through a database. Does no
 * I/O, and gives the same results on every proxy.
 *
 * A pass visits the groups in order of id. It covers every slot that has not moved since a certain
 * commit, its base, which advances for as long as slots go only to groups that have not been begun.
 * Slots that did arrive after the base get another pass, which gives their keys alone.
 *
 * A cursor also carries a check of what must still be true for it to mean anything: the server's
 * run_id, since each process hashes keys in its own way, and the topology's lineage. If that fails,
 * the walk begins again. Each such setback, and each further pass, lengthens its strides, so that
 * it can end between two changes.
 *
 * For a whole database, `topology` is NULL: its server's run_id shows whether it has moved. */
#pragma once

#include "coord/topology.h"

/* What a cursor says to ask next. */
struct scan_step {
    size_t group;
    uint64_t server_cursor;
    unsigned setbacks;

    /* The rest is scan_cursor.c's. */
    int64_t base;
    int64_t done; /* the base of the last pass */
    uint64_t check;
    unsigned check_bits;
};

/* Reads a cursor by Redis's rules, which are strtoull()'s. */
bool scan_cursor_parse(struct slice text, uint64_t *cursor);

/* Every number gives a step. 0 gives the first. The functions below take the same topology. */
struct scan_step scan_cursor_open(const struct topology *topology, uint64_t cursor);

/* The least COUNT to ask with. */
int64_t scan_step_stride(const struct scan_step *step);

/* Keys of slots that have this age or more have been given already. 0 if none have. */
unsigned scan_step_age_limit(const struct topology *topology, const struct scan_step *step);

/* Whether the step continues its walk, if the server that has answered it has this run_id. */
bool scan_step_holds(const struct topology *topology, const struct scan_step *step,
                     struct slice run_id);

/* What follows a step that holds, given the cursor in the server's answer. 0 ends the walk. */
uint64_t scan_cursor_after(const struct topology *topology, const struct scan_step *step,
                           struct slice run_id, uint64_t server_cursor);

/* What follows a step that does not hold. Never 0. */
uint64_t scan_cursor_back(const struct topology *topology, const struct scan_step *step);
