/* A list of keys of any length, in bounded memory: all but its end is in a temporary file. It may
 * hold a key more than once. Belongs to one thread. */
#pragma once

#include "dashboard/transfer/key_set.h"
#include "dashboard/transfer/spool.h"

enum {
    LEDGER_BATCH = 500 /* keys; a server deals with so many in well under a millisecond */
};

struct ledger;

/* The file may grow to the options' limit. */
struct ledger *ledger_new(struct spool_options options);

/* Accepts NULL. */
void ledger_free(struct ledger *ledger);

/* A failure to store it is reported by ledger_read(). */
void ledger_add(struct ledger *ledger, struct stored_key key);

/* The same, but usually not for a key that was added in this way before. */
void ledger_add_once(struct ledger *ledger, struct stored_key key);

uint64_t ledger_count(const struct ledger *ledger);

/* Is given from 1 to LEDGER_BATCH names in one database. */
typedef bool ledger_visitor(void *context, int database, const struct slice *names, size_t count,
                            struct error *error);

bool ledger_read(struct ledger *ledger, ledger_visitor *visit, void *context, struct error *error);
