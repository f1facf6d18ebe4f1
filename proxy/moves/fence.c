#include "proxy/moves/fence.h"

#include <inttypes.h>
#include <sys/eventfd.h>

#include "common/resp/encode.h"
#include "coord/marker.h"
#include "proxy/station.h"

static void ask(void *context, struct rope *greeting)
{
    ENCODE_COMMAND(station_pool(context), greeting, slice_of("ACL"), slice_of("GETUSER"),
                   slice_of(MARKER_USER));
}

/* A server without ACL has no marker. One that is merely busy may have. */
static bool hides_marker(struct reply answer)
{
    return reply_failed(answer) && !slice_begins_with(answer.text, slice_of("ERR ")) &&
           !slice_begins_with(answer.text, slice_of("NOPERM "));
}

static enum fence_verdict judge(void *context, struct reply answer, struct error *reason)
{
    const struct station *station = context;
    const struct topology *topology = station->router.topology;
    struct marker marker = marker_read(answer);
    if (hides_marker(answer)) {
        error_format(reason, CONNECTOR_QUOTE "%.*s", (int)answer.text.length, answer.text.data);
        return FENCE_REFUSED;
    }
    if (!marker.cluster_id[0])
        return FENCE_OPEN;
    if (strcmp(marker.cluster_id, topology->cluster_id) != 0) {
        error_format(reason,
                     "it belongs to another Keyway cluster; take it out of this one, or if that "
                     "is gone send it ACL DELUSER " MARKER_USER);
        return FENCE_REFUSED;
    }
    if (!hold_is_fenced(&station->hold, marker.epoch))
        return FENCE_OPEN;
    error_format(reason,
                 "it is fenced at epoch %" PRIu64 ", and the proxy has applied only %" PRIu64
                 "; see whether the proxy can read the store",
                 marker.epoch, station->hold.quiet_epoch);
    station->commons->is_behind = true;
    eventfd_write(station->commons->news, 1);
    return FENCE_NOT_YET;
}

const struct relay_fence marker_fence = {ask, judge};
