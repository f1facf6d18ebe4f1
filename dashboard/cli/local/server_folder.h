/* A server's data folder. Redis starts empty, or short, when files in it are lost, and its
 * replicas would then copy that; these checks come first. */
#pragma once

#include "dashboard/cli/local/directory.h"

#define SERVER_FOLDER_APPEND_DIR "appendonlydir"
#define SERVER_FOLDER_APPEND_FILE "appendonly.aof"
/* The operator's word that the server may start without its data. */
#define SERVER_FOLDER_START_EMPTY "start-empty"

struct path server_folder_path(const struct directory *directory, int port);

/* Checks that the data which the server has held is still there. */
bool server_folder_check(const struct directory *directory, int port, struct error *error);

/* For a server that has loaded its data: whether that data comes from a record of its writes, so
 * that if it is empty it was emptied. Not so for files as blank as a new server's. */
bool server_folder_has_history(const struct directory *directory, int port);

/* Records that the server has stopped with its append-only files whole, and their size. Without
 * this record they may end in half a command, as after a crash. */
void server_folder_seal(const struct directory *directory, int port);

/* Call before the server starts. Returns whether the folder was sealed. */
bool server_folder_unseal(const struct directory *directory, int port);

/* Call once the server is in sync with its group: from then on it may not start empty. Until then
 * it counts as having no history. */
void server_folder_mark_used(const struct directory *directory, int port);
