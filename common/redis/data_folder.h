/* The folder of a server's data. Redis starts short when the end of an append-only file is lost or
 * a length in it is damaged, and its replicas would then copy that. A seal tells such a folder from
 * one that a crash left with half a command at its end. */
#pragma once

#include "common/error.h"

#define DATA_FOLDER_APPEND_DIR "appendonlydir"
#define DATA_FOLDER_APPEND_FILE "appendonly.aof"
/* The operator's word that the server may start without its data. */
#define DATA_FOLDER_START_EMPTY "start-empty"
/* A server that a node has started holds a POSIX lock on this file. */
#define DATA_FOLDER_SERVER_LOCK "server.lock"

bool data_folder_may_start_empty(const char *folder);

/* Checks that the data which the server has held is still there. `has_held_data` says that there
 * must be append-only files even if the folder is not sealed. */
bool data_folder_check(const char *folder, bool has_held_data, struct error *error);

/* For a server that has loaded its data: whether that data comes from a record of its writes, so
 * that if it is empty it was emptied. Not so for files as blank as a new server's. */
bool data_folder_has_history(const char *folder);

/* Records that the server has stopped with its append-only files whole, and their size. */
void data_folder_seal(const char *folder);

/* Call before the server starts. Returns whether the folder was sealed. */
bool data_folder_unseal(const char *folder);
