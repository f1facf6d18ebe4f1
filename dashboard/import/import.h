/* Copies the keys of a snapshot or a running Redis into the cluster. It writes through a proxy, as
 * any client does, so moves need no care of its own. It never overwrites a key that it did not
 * make. Runs on the caller's thread. */
#pragma once

#include <jansson.h>

#include "dashboard/import/contact.h"

enum import_phase {
    IMPORT_CHECKING, /* a file, or waiting for a server's snapshot */
    IMPORT_COPYING,
    IMPORT_FOLLOWING,
    IMPORT_CUTTING_OVER,
};

struct import_tally {
    enum import_phase phase;
    int64_t keys_seen, keys_expected; /* of the snapshot */
    int64_t keys, bytes, libraries;   /* that were made in the cluster */
    int64_t expired;
    int64_t taken_keys, taken_libraries; /* left out, as their names were in use */
    int64_t writes;                      /* read from the source's stream */
    int64_t lag_bytes, stale_keys;
    bool has_written;
};

struct import_options {
    uint64_t sharded_databases; /* a bit for each */
    const char *password;       /* the cluster's, or NULL */
    const char *directory;      /* for temporary files */
    bool follows;
    int64_t grace_ms;               /* see grace.h */
    const struct halt *halt;        /* abandons the import, which still tidies up */
    const atomic_bool *is_cut_over; /* ends the following, once it has caught up */

    /* The cluster's status, which the import releases; or NULL. */
    json_t *(*fetch_status)(void *context, struct error *error);
    /* Is called several times a second. */
    void (*on_progress)(void *context, const struct import_tally *tally);
    /* Is called with a sentence for each key or library that is left out, after it is counted. */
    void (*on_taken)(void *context, const struct import_tally *tally, const char *text);
    void *context;
};

/* Both fill `tally` whatever the result. Names that are taken are no failure. */
bool import_file(const char *path, const struct import_options *options, struct import_tally *tally,
                 struct error *error);
bool import_server(const struct contact *source, const struct import_options *options,
                   struct import_tally *tally, struct error *error);
