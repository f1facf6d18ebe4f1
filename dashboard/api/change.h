/* A request that edits the topology, and its answer: the edit's own, with the epoch. */
#pragma once

#include "dashboard/api/exchange.h"

/* Starts anew each time that the edit is tried. */
struct change {
    struct exchange *exchange;
    struct topology *draft;
    int status;         /* 200 unless the edit says otherwise */
    json_t *answer;     /* an object, for the edit to add to */
    struct error words; /* why the edit is refused; or what it did, for the log */
};

typedef enum edit_outcome change_function(struct change *change);

/* Answers the request, later. The function finds its input in `exchange->state`. */
void change_submit(struct exchange *exchange, change_function *function);

/* Returns EDIT_REFUSED. */
__attribute__((format(printf, 3, 4))) enum edit_outcome
change_refuse(struct change *change, int status, const char *format, ...);

/* Returns EDIT_MADE. The words follow "epoch N" in the log. */
__attribute__((format(printf, 2, 3))) enum edit_outcome change_made(struct change *change,
                                                                    const char *format, ...);

/* NULL, with the change refused, if the draft has no such group. */
struct topology_group *change_find_group(struct change *change, int id);
