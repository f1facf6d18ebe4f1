/* Finds the name that a mistyped one was probably meant to be. */
#pragma once

#include <stdbool.h>

/* Starts zeroed, but for `typed`. The texts are the caller's. */
struct spelling {
    const char *typed;
    const char *nearest; /* NULL while no name has been close enough to suggest */
    double distance;     /* of `nearest` */
};

/* Offers one valid name, in lower case. Returns whether it is the nearest so far. */
bool spelling_consider(struct spelling *spelling, const char *name);
