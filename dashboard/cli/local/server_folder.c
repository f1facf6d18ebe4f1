#include "dashboard/cli/local/server_folder.h"

#include <unistd.h>

#include "common/redis/data_folder.h"

struct path server_folder_path(const struct directory *directory, int port)
{
    return directory_path(directory, DIRECTORY_SERVERS "/%d", port);
}

struct path server_folder_node_path(const struct directory *directory, int port)
{
    return directory_path(directory, DIRECTORY_NODES "/%d", port + MANIFEST_NODE_OFFSET);
}

void server_folder_mark_used(const struct directory *directory, int port)
{
    unlink(directory_path(directory, DIRECTORY_SERVERS "/%d/" DATA_FOLDER_START_EMPTY, port).text);
}
