#include "coord/marker.h"

#include <inttypes.h>
#include <stdio.h>

struct marker_rule marker_rule(const char *cluster_id, uint64_t epoch)
{
    struct marker_rule rule;
    snprintf(rule.text, sizeof(rule.text), "~%s:%" PRIu64, cluster_id, epoch);
    return rule;
}

static void read_pattern(struct marker *marker, struct slice pattern)
{
    size_t digits = sizeof(marker->cluster_id) - 1, prefix = 1 + digits + 1;
    int64_t epoch;
    if (pattern.length <= prefix ||
        !slice_to_integer((struct slice){pattern.data + prefix, pattern.length - prefix}, &epoch) ||
        epoch < (int64_t)marker->epoch)
        return;
    memcpy(marker->cluster_id, pattern.data + 1, digits);
    marker->epoch = epoch;
}

struct marker marker_read_patterns(struct slice patterns)
{
    struct marker marker = {0};
    for (size_t start = 0, end = 0; start < patterns.length; start = ++end) {
        while (end < patterns.length && patterns.data[end] != ' ')
            end++;
        read_pattern(&marker, (struct slice){patterns.data + start, end - start});
    }
    return marker;
}

struct marker marker_read(struct reply answer)
{
    return marker_read_patterns(reply_field(answer, "keys").text);
}
