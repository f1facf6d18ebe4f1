/* Which keys decide where a command on an open slot runs, and what their presence means. */
#pragma once

#include "server/keys/keys.h"
#include "server/keys/names.h"

/* Counts those of `names` that must be here for the command to run, and unless `rope` is NULL,
 * appends them as arguments. */
size_t presence_list_needed(const struct node *node, const struct names *names, struct rope *rope);

/* The server has `found` of the `needed`. */
enum keys_presence presence_judge(const struct node *node, const struct names *names, size_t needed,
                                  size_t found);

static inline bool presence_matters(const struct view *view, unsigned slot)
{
    return view->migrating[slot] || view->importing[slot];
}
