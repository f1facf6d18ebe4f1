#include "dashboard/move/connections.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "dashboard/servers/listing.h"

size_t connections_count(struct channel *channel, connection_filter *is_chosen, void *context)
{
    struct slice list = channel_ask_line(channel, "CLIENT LIST").text;
    size_t count = 0;
    for (struct slice line; text_file_next_line(&list, &line);)
        count += is_chosen(context, listing_item(line, ' ', "name"));
    return count;
}

size_t connections_kill(struct channel *channel, connection_filter *is_chosen, void *context)
{
    struct slice list = channel_ask_line(channel, "CLIENT LIST").text;
    int64_t *ids = NULL;
    size_t count = 0;
    for (struct slice line; text_file_next_line(&list, &line);) {
        if (!is_chosen(context, listing_item(line, ' ', "name")))
            continue;
        ids = memory_resize(ids, count + 1, sizeof(*ids));
        ids[count++] = listing_item_number(line, ' ', "id");
    }
    for (size_t i = 0; i < count; i++)
        channel_post(channel, CHANNEL_COMMAND(slice_of("CLIENT"), slice_of("KILL"), slice_of("ID"),
                                              decimal_write(&(struct decimal){""}, ids[i])));
    free(ids);
    return count;
}
