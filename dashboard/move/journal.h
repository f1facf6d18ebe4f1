/* What a dashboard remembers of moves besides the topology: each open one's progress and setbacks,
 * and how the latest ones ended. Does no I/O but logging. */
#pragma once

#include "dashboard/move/errand.h"
#include "dashboard/move/mover.h"

enum {
    JOURNAL_ENDED_LIMIT = TOPOLOGY_MOVE_LIMIT
};

struct journal_entry {
    struct move_report report;
    struct topology_move move;   /* as last seen */
    unsigned slot;               /* one of its slots */
    unsigned failures, setbacks; /* tries that failed; and those and the ones that were overtaken */
    int64_t next_try_ms;
    bool is_hopeless;     /* it is to be abandoned */
    bool has_left_copies; /* see struct errand */
};

/* A zeroed one is empty. */
struct journal {
    struct journal_entry *entries; /* by index of move */
    size_t entry_count;
    struct move_report *ended; /* a ring */
    size_t ended_count;        /* ever */
};

void journal_clear(struct journal *journal);

/* Starts entries for new moves, and ends those of the moves that have gone. */
void journal_follow(struct journal *journal, const struct topology *topology);

/* NULL if the move has gone. */
struct journal_entry *journal_find(const struct journal *journal, uint64_t id);

/* Takes the errand's progress. */
void journal_note_progress(struct journal *journal, const struct errand *errand);

/* Decides whether, and when, the moves of an errand that did not succeed are tried again. */
void journal_note_setback(struct journal *journal, const struct errand *errand, int64_t now_ms);

const struct move_report *journal_ended(const struct journal *journal, size_t index);
