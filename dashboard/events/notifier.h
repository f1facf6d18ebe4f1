/* Runs `notify-command` for each of a chronicle's entries, one at a time and in order. Never
 * blocks. Belongs to the chronicle's event loop. */
#pragma once

#include <event2/event.h>

#include "dashboard/events/chronicle.h"

struct notifier;

/* Whether the program can be run; an empty path, for none, passes. */
bool notifier_check(const char *path, struct error *error);

/* `path` must outlive it. */
struct notifier *notifier_new(struct event_base *base, struct chronicle *chronicle,
                              const char *path);

/* Lets a program that is running go on. */
void notifier_free(struct notifier *notifier);
