/* A request that edits the topology, and its answer: the edit's own, with the epoch. */
#pragma once

#include "dashboard/api/exchange.h"

/* Starts anew each time that the edit is tried. */
struct amendment {
    struct exchange *exchange;
    struct topology *draft;
    int status;         /* 200 unless the edit says otherwise */
    json_t *answer;     /* an object, for the edit to add to */
    struct error words; /* why the edit is refused; or what it did, for the log */
    /* If the edit sets it, this runs once the edit is stored, and ends in amendment_answer(). */
    void (*sequel)(struct amendment *amendment);
    void *sequel_state;
};

typedef enum edit_outcome amendment_function(struct amendment *amendment);

/* Answers the request, later. The function finds its input in `exchange->state`. */
void amendment_submit(struct exchange *exchange, amendment_function *function);

void amendment_answer(struct amendment *amendment);

/* Returns EDIT_REFUSED. */
__attribute__((format(printf, 3, 4))) enum edit_outcome
amendment_refuse(struct amendment *amendment, int status, const char *format, ...);

/* Returns EDIT_MADE. The words follow "epoch N" in the log. */
__attribute__((format(printf, 2, 3))) enum edit_outcome amendment_made(struct amendment *amendment,
                                                                       const char *format, ...);

/* NULL, with the change refused, if the draft has no such group. */
struct topology_group *amendment_find_group(struct amendment *amendment, int id);
