#include "coord/zookeeper/packing.h"

#include <liblzf/lzf.h>

#include "common/memory.h"
#include "coord/store.h"

#define HEADING "keyway-lzf-1\n"

bool zookeeper_pack(struct slice *bytes, char **memory, struct error *error)
{
    *memory = NULL;
    if (bytes->length <= ZOOKEEPER_NODE_LIMIT)
        return true;
    if (bytes->length > STORE_DOCUMENT_LIMIT)
        return error_set(error, "it would be over the limit of %d bytes", STORE_DOCUMENT_LIMIT);
    *memory = memory_new(ZOOKEEPER_NODE_LIMIT, 1);
    size_t length = lzf_compress(bytes->data, bytes->length, stpcpy(*memory, HEADING),
                                 ZOOKEEPER_NODE_LIMIT - strlen(HEADING));
    if (length == 0)
        return error_set(error,
                         "even compressed, its %zu bytes would be over the limit of %d for a node; "
                         "move fewer slots at a time, or use shorter host names",
                         bytes->length, ZOOKEEPER_NODE_LIMIT);
    *bytes = (struct slice){*memory, strlen(HEADING) + length};
    return true;
}

bool zookeeper_unpack(struct slice *bytes, char **memory, struct error *error)
{
    *memory = NULL;
    if (!slice_begins_with(*bytes, slice_of(HEADING)))
        return true;
    *memory = memory_resize(NULL, STORE_DOCUMENT_LIMIT, 1);
    size_t packed = bytes->length - strlen(HEADING);
    size_t length = packed ? lzf_decompress(bytes->data + strlen(HEADING), packed, *memory,
                                            STORE_DOCUMENT_LIMIT)
                           : 0;
    *bytes = (struct slice){*memory, length};
    return length > 0 ||
           error_set(error, "its compressed form is damaged; delete the node and load a backup");
}
