/* Replaces a file so that readers, and the disk after a crash, hold all of the old contents or
 * all of the new. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

/* The file gets mode 0600, and is on disk when this returns true. After a failure it has its old
 * contents, unless only the last step failed, which is the sync of its directory. */
bool atomic_file_write(const char *path, struct slice contents, struct error *error);

/* The same for readers, but it waits for no disk, so it may not outlast a power cut. */
bool atomic_file_replace(const char *path, struct slice contents, struct error *error);

/* Writes every byte to a blocking descriptor, or returns false with errno set. */
bool atomic_file_fill(int descriptor, struct slice contents);
