/* The master that one move copies keys to. It is kept below its maxmemory, so that it never evicts
 * for their sake, and is checked for having lost any. Belongs to an errand's thread. */
#pragma once

#include "dashboard/move/liaison.h"
#include "dashboard/transfer/bias.h"

enum {
    TARGET_KEY_OVERHEAD = 80, /* about the bytes that a key takes besides its name and value */
};

struct target {
    struct errand *errand;
    struct errand_part *part;
    struct channel *channel;
    struct bias bias;
    int snapshot_version; /* the newest that it reads */
    bool is_unreplicated; /* see struct snapshot_options */
    int64_t room;         /* bytes below its maxmemory, less a margin; INT64_MAX if it has none */

    int64_t evicted_keys; /* at the start */
    size_t unchecked;     /* about the memory that was asked for since `room` was read */
    int *databases;       /* that have been written to, and so have a witness key */
    size_t database_count;
};

/* Call target_close() even if it fails. */
bool target_open(struct target *target, struct errand *errand, struct errand_part *part,
                 struct liaison *liaison, struct error *error);

/* Accepts a zeroed one. */
void target_close(struct target *target);

/* Posts a command that may make the server take `weight` bytes more. */
bool target_write(struct target *target, int database, const struct slice *arguments, size_t count,
                  size_t weight, struct error *error);

/* Deletes the move's keys in one database or in SWEEP_ALL. */
bool target_empty(struct target *target, int database, struct error *error);

/* Waits until its replicas, and its append-only file, have what it has been sent. */
bool target_await_copies(struct target *target, struct error *error);

/* The last check before the commit: nothing has been evicted or flushed, and its replicas have
 * everything. Nothing more may be written. */
bool target_seal(struct target *target, struct error *error);
