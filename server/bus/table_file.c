#include "server/bus/table_file.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "common/text_file.h"
#include "server/gossip/table.h"

#define FILE_LIMIT (16 * MIB)

static void take_spares(struct table_file *file)
{
    for (size_t index = 0; index < ARRAY_LENGTH(file->spares); index++)
        file->spares[index] = eventfd(0, EFD_CLOEXEC);
}

static void release_spares(const struct table_file *file)
{
    for (size_t index = 0; index < ARRAY_LENGTH(file->spares); index++) {
        if (file->spares[index] >= 0)
            close(file->spares[index]);
    }
}

bool table_file_open(struct table_file *file, char *path, struct gossip *gossip,
                     struct error *error)
{
    file->path = path;
    take_spares(file);
    char *text;
    size_t length;
    if (!text_file_read(path, FILE_LIMIT, &text, &length, error))
        return errno == ENOENT;
    bool is_good = table_load(gossip, (struct slice){text, length}, error);
    free(text);
    return is_good || error_set(error,
                                "%s is damaged: %s. Mend or restore it; without it this node "
                                "starts as a new one, outside any cluster",
                                path, error->text);
}

bool table_file_save(struct table_file *file, const struct gossip *gossip, bool is_durable,
                     struct error *error)
{
    char *text = table_format(gossip);
    release_spares(file);
    bool is_saved =
        (is_durable ? atomic_file_write : atomic_file_replace)(file->path, slice_of(text), error);
    take_spares(file);
    free(text);
    return is_saved;
}

void table_file_close(struct table_file *file)
{
    release_spares(file);
    free(file->path);
}
