/* A server's data folder. Redis starts empty, or short, when files in it are lost, and its
 * replicas would then copy that; these checks come first. */
#pragma once

#include "dashboard/cli/local/directory.h"

#define SERVER_FOLDER_APPEND_DIR "appendonlydir"
#define SERVER_FOLDER_APPEND_FILE "appendonly.aof"

struct path server_folder_path(const struct directory *directory, int port);

/* Checks that the data which the server has held is still there. */
bool server_folder_check(const struct directory *directory, int port, struct error *error);

/* Records that the server has stopped with its append-only files whole, and their size. Without
 * this record they may end in half a command, as after a crash. */
void server_folder_seal(const struct directory *directory, int port);

/* Call before the server starts. Returns whether the folder was sealed. */
bool server_folder_unseal(const struct directory *directory, int port);

/* Call once the server has loaded: from then on it may not start empty. */
void server_folder_mark_used(const struct directory *directory, int port);
