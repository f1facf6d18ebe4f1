/* Keeps a table of database 0's keys for as long as somebody asks about them. One SCAN fills it.
 * From then on the server pushes the name of every key that changes, and such a name is checked
 * with EXISTS when its slot is asked about. Pushes and replies share a connection, so whichever
 * came last about a key is the truth. */
#pragma once

#include "server/keys/table.h"
#include "server/node.h"

#define INDEX_ALL SIZE_MAX

struct index;

/* Valid during the callback only. */
struct index_answer {
    const char *failure; /* NULL, or the text of an error reply */
    const struct key_table *table;
    /* A database other than 0 that may have keys of the slot, or -1. */
    int other_database;
};

typedef void index_callback(void *context, const struct index_answer *answer);

struct index *index_new(struct node *node);

/* Fails its questions. No other may be asked. */
void index_stop(struct index *index);
void index_free(struct index *index);

/* Forgets all, and gives up what the server has not answered. */
void index_abandon(struct index *index, const char *reason);

/* Call now and then, so that it can end when it is not used. */
void index_tick(struct index *index);

/* Whether it could answer for the slot without a scan. */
bool index_knows(const struct index *index, unsigned slot);

/* Calls back once, later, when the table has all of the slot's keys, or at least `wanted` of them.
 * What the server has answered before this call counts. */
void index_ask(struct index *index, unsigned slot, size_t wanted, index_callback *callback,
               void *context);
