#include "proxy/relay/redirect.h"

#include <stdio.h>

#include "common/memory.h"
#include "common/slot.h"

static const struct {
    const char *beginning;
    enum redirect_kind kind;
    bool is_unmistakable;
} delays[] = {
    {"TRYAGAIN Multiple keys request during rehashing of slot", REDIRECT_TORN, true},
    {"CLUSTERDOWN The cluster is down", REDIRECT_DOWN, true},
    {"CLUSTERDOWN Hash slot not served", REDIRECT_DOWN, true},
    {"LOADING Redis is loading the dataset in memory", REDIRECT_DOWN, true},
    {"ERR this node is in proxied mode", REDIRECT_DOWN, true},
    {"CLUSTERDOWN ", REDIRECT_DOWN, false},
    {"LOADING ", REDIRECT_DOWN, false},
    /* A command without keys is not redirected by a master that has become a replica. */
    {"READONLY You can't write against a read only replica", REDIRECT_DOWN, false},
};

/* `rest` is "SLOT HOST:PORT", with no brackets round an IPv6 address. */
static struct redirect read_target(enum redirect_kind kind, struct slice rest)
{
    int64_t slot, port;
    if (!slice_to_integer(slice_take_until(&rest, ' '), &slot) || slot < 0 || slot >= SLOT_COUNT)
        return (struct redirect){REDIRECT_NONE};
    const char *colon = rest.length > 0 ? memrchr(rest.data, ':', rest.length) : NULL;
    if (!colon ||
        !slice_to_integer((struct slice){colon + 1, rest.data + rest.length - colon - 1}, &port))
        return (struct redirect){REDIRECT_NONE};
    struct redirect redirect = {.kind = kind, .slot = (unsigned)slot};
    char host[ADDRESS_HOST_SIZE];
    snprintf(host, sizeof(host), "%.*s", (int)(colon - rest.data), rest.data);
    struct error ignored;
    if (!address_from_parts(&redirect.target, host, port, &ignored))
        redirect.target.port = 0;
    return redirect;
}

struct redirect redirect_read(struct slice error, bool may_be_made_up)
{
    struct slice rest = error, code = slice_take_until(&rest, ' ');
    if (slice_equal(code, slice_of("MOVED")))
        return read_target(REDIRECT_MOVED, rest);
    if (slice_equal(code, slice_of("ASK")))
        return read_target(REDIRECT_ASK, rest);
    for (size_t index = 0; index < ARRAY_LENGTH(delays); index++)
        if (slice_begins_with(error, slice_of(delays[index].beginning)) &&
            (delays[index].is_unmistakable || !may_be_made_up))
            return (struct redirect){.kind = delays[index].kind};
    return (struct redirect){REDIRECT_NONE};
}

struct redirect redirect_peek(const struct rope *reply)
{
    char text[ADDRESS_TEXT_SIZE];
    size_t length = rope_peek(reply, text, sizeof(text));
    if (length == 0 || text[0] != '-')
        return (struct redirect){REDIRECT_NONE};
    struct slice line = {text + 1, length - 1};
    return redirect_read(slice_take_until(&line, '\r'), false);
}
