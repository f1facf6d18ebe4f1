/* The cluster's side of one import, whatever its source: the connection, and what is known of the
 * keys that were sent. Belongs to one thread. */
#pragma once

#include "common/scratch.h"
#include "dashboard/import/grace.h"
#include "dashboard/import/headroom.h"
#include "dashboard/import/import.h"

struct landing {
    const struct import_options *options;
    struct import_tally *tally;
    json_t *status;
    struct halt never; /* the outlet's: replies are always read, so that nothing is in doubt */
    struct outlet outlet;
    struct headroom headroom;
    int snapshot_version;
    int64_t clock_lead_ms; /* of the cluster's clock over ours */
    int64_t reported_ms, inspected_ms;

    /* Only while following. */
    struct inventory *inventory;
    struct grace grace;
    struct key_set libraries; /* that this import loaded */

    struct scratch_token token;
    struct scratch_name scratch; /* of the big key that is being built; empty if there is none */
    int scratch_database;
};

/* NULL if no proxy can be used. */
struct landing *landing_open(const struct import_options *options, struct import_tally *tally,
                             struct error *error);

/* Waits for the last writes, restores deadlines and removes the scratch key, through another proxy
 * if need be; then frees. `is_sound` is whether all went well so far, and if not `error` has the
 * cause, which is kept. Returns whether all went well. */
bool landing_close(struct landing *landing, bool is_sound, struct error *error);

/* The cluster's Unix time. */
int64_t landing_time_ms(const struct landing *landing);

/* Reports progress if that is due, and fails once the import is halted. */
bool landing_report(struct landing *landing, struct error *error);

/* Call between writes. Also renews the grace, and looks for evictions and moves. */
bool landing_tend(struct landing *landing, struct error *error);

/* Makes sure of the memory for a write: its arguments' bytes and `overhead` more. */
bool landing_reserve(struct landing *landing, struct stored_key key, const struct slice *arguments,
                     size_t count, size_t overhead, struct error *error);

/* Reserves, and writes. */
bool landing_write(struct landing *landing, struct stored_key key, const struct slice *arguments,
                   size_t count, size_t overhead, outlet_judge *judge, struct error *error);

/* Judges a write that makes a key unless the name is taken, as BUSYKEY or the number 0 says. */
outlet_judge landing_judge_claim;

/* Notes that the name belongs to someone else. */
void landing_yield(struct landing *landing, struct stored_key key);

/* The key's entry in the inventory, with no claim pending; or NULL. */
struct inventory_entry *landing_entry(struct landing *landing, struct stored_key key,
                                      struct error *error);
