#include "dashboard/move/libraries.h"

static struct reply list_libraries(struct channel *channel, bool with_code)
{
    struct slice arguments[] = {slice_of("FUNCTION"), slice_of("LIST"), slice_of("WITHCODE")};
    channel_send(channel, arguments, with_code ? 3 : 2);
    return channel_receive(channel);
}

static bool has_library(struct slice libraries, struct reply wanted)
{
    for (struct reply library; reply_next(&libraries, &library);)
        if (slice_equal(reply_field(library, "library_name").text,
                        reply_field(wanted, "library_name").text))
            return true;
    return false;
}

struct slice libraries_list(struct channel *source)
{
    return list_libraries(source, true).elements;
}

void libraries_copy(struct channel *target, struct slice libraries)
{
    for (struct reply library; reply_next(&libraries, &library);) {
        if (has_library(list_libraries(target, false).elements, library))
            continue;
        channel_post(target,
                     CHANNEL_COMMAND(slice_of("FUNCTION"), slice_of("LOAD"), slice_of("REPLACE"),
                                     reply_field(library, "library_code").text));
    }
}
