/* Makes the next epoch of the topology: reads the stored one, has a copy changed, and stores that
 * by compare-and-set. Edits run one at a time, in order. Belongs to the store's event loop. */
#pragma once

#include "coord/follower.h"

struct editor;

enum edit_outcome {
    EDIT_MADE,
    EDIT_NEEDLESS,   /* the topology was already as wanted */
    EDIT_REFUSED,    /* the edit is at fault */
    EDIT_NOT_LEADER, /* nothing changed */
    EDIT_FAILED,     /* the store is at fault; the reason says if the edit may have been stored */
};

/* Changes `draft` and returns EDIT_MADE, or returns EDIT_NEEDLESS or EDIT_REFUSED. Is called
 * again, with a newer draft, if someone else changed the topology meanwhile. */
typedef enum edit_outcome edit_function(void *context, struct topology *draft, struct error *error);

/* `epoch` is the one that has the edit, if it was made or needless; otherwise see `reason`. */
typedef void edit_callback(void *context, enum edit_outcome outcome, uint64_t epoch,
                           const char *reason);

/* The follower is offered each new epoch before the edit's callback runs. */
struct editor *editor_new(struct store *store, struct follower *follower);

/* Drops unfinished edits without calling back. */
void editor_free(struct editor *editor);

void editor_set_term(struct editor *editor, uint64_t term);

/* Calls back once, after this returns. The caller limits how many edits wait. */
void editor_submit(struct editor *editor, edit_function *function, edit_callback *callback,
                   void *context);
