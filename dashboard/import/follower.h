/* Keeps the copies like the source's keys after the snapshot. A write is replayed if that must give
 * the same result. Otherwise its keys go stale, and are soon copied afresh together with the
 * source's offset, up to which the stream is then ignored for them. Belongs to one thread. */
#pragma once

#include "dashboard/import/landing.h"
#include "dashboard/transfer/ledger.h"
#include "dashboard/transfer/link.h"

struct follower {
    struct landing *landing;
    struct link *link;
    struct channel *source; /* for questions */
    struct spool_options spool;
    bool is_before_7; /* no functions and no PEXPIRETIME, and deadlines may be relative */
    bool have_libraries_changed;
    struct ledger *stale;
};

/* follower.c: returns at the cut-over, once the copies have caught up. */
bool follower_run(struct follower *follower, struct error *error);

/* replay.c: deals with the command that the link has just given. */
bool follower_replay(struct follower *follower, struct link_command *call, struct error *error);

/* recopy.c: makes a key stale, unless it is not ours to write. */
void follower_spoil(struct follower *follower, struct inventory_entry *entry);

/* Deletes the copy, if there is one, and gives up the name. */
bool follower_delete(struct follower *follower, struct inventory_entry *entry, struct error *error);

bool follower_copy_stale(struct follower *follower, struct error *error);
