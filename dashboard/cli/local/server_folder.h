/* The files of one server and its node. */
#pragma once

#include "dashboard/cli/local/directory.h"

/* Where both work, and the server's data is. */
struct path server_folder_path(const struct directory *directory, int port);

/* Where the node has its table of nodes and its mode. They are kept apart, so that a server's
 * folder can be restored from another's without two nodes having one id. */
struct path server_folder_node_path(const struct directory *directory, int port);

/* Call once the server is in sync with its group: from then on it may not start empty. Until then
 * it counts as having no history. */
void server_folder_mark_used(const struct directory *directory, int port);
