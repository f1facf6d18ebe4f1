/* The file store's ephemeral records: a file each, which counts while its writer holds a lock on
 * it. A new text is a new file, locked before it is renamed into place. Nothing is synced, since
 * no record outlives the machine. */
#pragma once

#include "coord/store.h"

struct file_record;

/* Writes nothing yet. `directory` is the store's. */
struct file_record *file_record_new(const char *directory, enum store_kind kind);

/* Removes the file. Accepts NULL. */
void file_record_free(struct file_record *record);

/* Makes the file hold `text`, if it does not already. A run of failures is logged once. */
void file_record_keep(struct file_record *record, const char *text);

/* Fills `records`, which the caller frees with each of its texts even after a failure, or sets
 * `failure`. Removes the files of writers that have ended. */
bool file_record_list(const char *directory, enum store_kind kind, struct store_result *result);
