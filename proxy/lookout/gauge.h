/* Measures how far one replica is behind, by holding its offset against those that the master had
 * earlier. That needs no common clock, and no knowledge of the servers between the two. Does no
 * I/O. A zeroed gauge knows nothing. */
#pragma once

#include "proxy/lookout/probe.h"

enum {
    GAUGE_MARK_LIMIT = 32 /* beyond which every other one is dropped */
};

struct gauge {
    int64_t as_of_us; /* as on the board */
    char history[PROBE_HISTORY_SIZE];
    size_t mark_count;
    struct gauge_mark {
        int64_t offset, asked_us;
    } marks[GAUGE_MARK_LIMIT]; /* the master's, that the replica has yet to reach; oldest first */
};

void gauge_note_master(struct gauge *gauge, const struct probe_report *report);
void gauge_note_replica(struct gauge *gauge, const struct probe_report *report);
