/* Works out, from what the masters hold, the commands that give them all one catalogue. It sends
 * nothing itself.
 *
 * The donor is the complete master with the highest version. A master that is fresh, partial or
 * behind takes the donor's functions and settings, and is called complete once it is seen to need
 * nothing more. Without a donor nothing is deleted, and nobody is called complete until every
 * master has answered. Scripts are only ever added, from any master to any other. */
#pragma once

#include "proxy/catalogue/errand.h"
#include "proxy/catalogue/notes.h"

/* One master. The replies are views of its errand's answers. */
struct holding {
    struct errand *errand;
    struct stamp stamp;   /* STAMP_UNREADABLE leaves it out */
    bool is_away;         /* it is left out, though it may have notes */
    bool has_saved_notes; /* from an earlier run, so it lacks the scripts that they name */
    struct slice run;
    struct reply scripts, setting_names, settings, libraries, dump;
    bool is_written_to;
    bool was_given; /* anything but a stamp */
};

struct holdings {
    const struct topology *topology;
    struct buffer_pool *pool;
    struct holding *masters; /* by index of group */
};

/* These two need only the stamps. */
int64_t reconcile_version(const struct holdings *holdings);
bool reconcile_is_needed(const struct holdings *holdings);

/* Adds the commands to each master's errand. */
void reconcile(struct holdings *holdings);
