/* The store for one machine: a directory on a local file system. docs/topology.md has its
 * layout. The loop waits for the disk, but never for another process. */
#pragma once

#include "coord/store.h"

/* Creates the directory if its parent exists. */
struct store *file_store_open(struct event_base *base, const char *directory, struct error *error);
