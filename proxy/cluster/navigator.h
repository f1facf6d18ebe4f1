/* Says which topology the workers are to route by: in proxied mode the stored one, and in native
 * mode a chart (chart.h), which follows the nodes whether or not the store does. Belongs to the
 * main thread. */
#pragma once

#include "proxy/cluster/seeds.h"
#include "proxy/lookout/lookout.h"

struct navigator;

/* The callee retains `topology` if it keeps it. */
typedef void navigator_callback(void *context, struct topology *topology);

/* `seeds` and `lookout` must outlive it. Without a store it begins at once to ask the seeds. */
struct navigator *navigator_new(struct event_base *base, const struct settings *settings,
                                const struct seeds *seeds, const struct lookout *lookout,
                                navigator_callback *callback, void *context, struct error *error);

/* Accepts NULL. Not from one of the loop's callbacks. */
void navigator_free(struct navigator *navigator);

/* Takes the store's newest topology, and usually calls back before it returns. */
void navigator_give_topology(struct navigator *navigator, struct topology *stored);

/* As surveyor_hurry(). */
void navigator_hurry(struct navigator *navigator, const struct address *hint);
