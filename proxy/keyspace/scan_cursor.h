/* SCAN's cursor: a number below 2^53 that holds all the state of a walk through a database. Does no
 * I/O, and gives the same results on every proxy.
 *
 * Groups are visited in the order of their first slots. A cursor names a group and that server's
 * own cursor, and carries a check of what must still be true for those to mean anything: which
 * slots the earlier groups own, which this one owns, and the server's run_id, since each process
 * hashes keys in its own way. Any other change of topology leaves the walk alone.
 *
 * When the check fails the walk goes back, but never below a floor, under which all slots are done
 * whoever owns them. It also takes longer strides from then on, to end between two changes. */
#pragma once

#include "common/slice.h"

struct scan_map {
    const uint16_t *owners; /* as in a topology; NULL for a whole database, which is in group 0 */
    size_t group_count;
};

/* What a cursor says to ask next. */
struct scan_step {
    size_t group;
    uint64_t server_cursor;
    unsigned floor; /* keys of lower slots have been given already */
    unsigned setbacks;

    /* The rest is scan_cursor.c's. */
    uint64_t check;
};

/* Reads a cursor by Redis's rules, which are strtoull()'s. */
bool scan_cursor_parse(struct slice text, uint64_t *cursor);

/* Every number gives a step, on a group that owns slots. 0 gives the first. */
struct scan_step scan_cursor_open(struct scan_map map, uint64_t cursor);

/* The least COUNT to ask with. */
int64_t scan_step_stride(const struct scan_step *step);

/* Whether the step continues its walk, if the server that has answered it has this run_id. */
bool scan_step_holds(struct scan_map map, const struct scan_step *step, struct slice run_id);

/* What follows a step that holds, given the cursor in the server's answer. 0 ends the walk. */
uint64_t scan_cursor_after(struct scan_map map, const struct scan_step *step, struct slice run_id,
                           uint64_t server_cursor);

/* What follows a step that does not hold. Never 0. */
uint64_t scan_cursor_back(struct scan_map map, const struct scan_step *step);
