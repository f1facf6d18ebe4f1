#include "proxy/pubsub/herald.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/resp/encode.h"
#include "coord/notice.h"
#include "proxy/station.h"

#define PREFIX "promoted "

void herald_encode(void *context, uint64_t epoch, struct rope *greeting)
{
    char text[sizeof(PREFIX "18446744073709551615")];
    snprintf(text, sizeof(text), PREFIX "%" PRIu64, epoch);
    ENCODE_COMMAND(station_pool(context), greeting, slice_of("SPUBLISH"), slice_of(NOTICE_CHANNEL),
                   slice_of(text));
}

bool herald_read(struct reply push, uint64_t *epoch)
{
    struct slice text = reply_at(push.elements, 2).text;
    int64_t number;
    if (!slice_equal(reply_at(push.elements, 0).text, slice_of("smessage")) ||
        !slice_equal(reply_at(push.elements, 1).text, slice_of(NOTICE_CHANNEL)) ||
        !slice_begins_with(text, slice_of(PREFIX)) ||
        !slice_to_integer((struct slice){text.data + strlen(PREFIX), text.length - strlen(PREFIX)},
                          &number))
        return false;
    *epoch = number;
    return true;
}
