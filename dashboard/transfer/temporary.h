/* Files that have no name, so that they end with their process whatever becomes of it. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

/* Returns a descriptor for reading and writing, or -1. */
int temporary_open(const char *directory, struct error *error);

/* Writes all of `bytes` at `offset`. */
bool temporary_write(int file, uint64_t offset, struct slice bytes, struct error *error);

/* Reads exactly `length` bytes from `offset`. */
bool temporary_read(int file, uint64_t offset, void *bytes, size_t length, struct error *error);
