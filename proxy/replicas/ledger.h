/* What one client has written lately and is reading from replicas, so that its commands on a key
 * take effect in order though they go to different servers. Keys are known only by a hash, so the
 * answers err on the safe side. Does no I/O. A zeroed ledger is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    LEDGER_BUCKETS = 1024,
    /* After this long, writes are remembered by their time alone. Most replicas have been seen to
     * have them by then. */
    LEDGER_DETAIL_US = 300000,
};

#define LEDGER_NEVER INT64_MAX

struct ledger_keys {
    bool has_any;
    uint64_t bits[LEDGER_BUCKETS / 64];
};

struct ledger_page {
    struct ledger_keys keys;
    uint64_t last_call;  /* the count of calls at its last write */
    int64_t answered_us; /* a time by which that had been answered; 0 until then */
};

struct ledger {
    uint64_t calls; /* the owner counts the client's, as they start; it may leave some out */
    struct ledger_page filling, sealed;
    int64_t earlier_us; /* by when the writes before those had been answered */
    struct ledger_keys reading;
    size_t read_count; /* the owner counts those that are open */
};

/* These are about the call that was counted last. */
void ledger_note_write(struct ledger *ledger, unsigned hash);
void ledger_note_any_write(struct ledger *ledger);
void ledger_note_read(struct ledger *ledger, unsigned hash);

/* Notices what has been answered. Call before a read is noted, with `open_count` requests open. */
void ledger_review(struct ledger *ledger, size_t open_count, int64_t now_us);

/* A replica has the client's writes to the key if it has all that its master had after this time,
 * which may be LEDGER_NEVER. */
int64_t ledger_written_us(const struct ledger *ledger, unsigned hash);

bool ledger_is_reading(const struct ledger *ledger, unsigned hash);
