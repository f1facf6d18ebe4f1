/* A node's nodes.conf. */
#pragma once

#include "server/gossip/gossip.h"

struct table_file {
    char *path;
    /* Given up for each write, which must not fail because clients have every descriptor. */
    int spares[2];
};

/* Takes over `path`, and loads the file into a new gossip if it is there. Close it whatever the
 * result. */
bool table_file_open(struct table_file *file, char *path, struct gossip *gossip,
                     struct error *error);

bool table_file_save(struct table_file *file, const struct gossip *gossip, bool is_durable,
                     struct error *error);

void table_file_close(struct table_file *file);
