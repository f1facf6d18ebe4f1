/* Where the topology is kept and where processes find each other. */
#pragma once

#include <event2/event.h>

#include "common/settings/settings.h"

struct store;

/* Opens the store that a daemon's settings name. Its callbacks run on `base`. */
struct store *store_open(struct event_base *base, const struct settings *settings,
                         struct error *error);

void store_close(struct store *store);
