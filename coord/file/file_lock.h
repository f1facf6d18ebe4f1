/* Locks on files that never wait and that end with their descriptor, and so with the process.
 * They exclude other descriptors of the same process too. */
#pragma once

#include <stdbool.h>

/* Creates the file if need be. Returns the descriptor that holds the lock, or -1 with errno set,
 * to EAGAIN if someone else holds it. */
int file_lock_take(const char *path);

/* Whether another descriptor holds the lock; true if that cannot be told. Takes no lock. */
bool file_lock_is_held(int descriptor);

/* Whether `path` still names the open file. A lock on one that was deleted or replaced excludes
 * nobody. False for a descriptor of -1. */
bool file_lock_is_at(int descriptor, const char *path);

/* Closes the descriptor unless it is -1, and sets it to -1. */
void file_lock_release(int *descriptor);
