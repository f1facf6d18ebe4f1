#include "proxy/relay/http_guard.h"

static bool starts_with(struct slice text, const char *prefix)
{
    return text.length >= strlen(prefix) && memcmp(text.data, prefix, strlen(prefix)) == 0;
}

/* The target's form tells this from a command such as `SET protocol HTTP/1.1`. */
static bool is_request_line(const struct call *call)
{
    bool is_inline = !call->buffer;
    if (!is_inline || call->count != 3 || !starts_with(call->arguments[2], "HTTP/"))
        return false;
    struct slice target = call->arguments[1];
    return starts_with(target, "/") || slice_is_word(target, "*") ||
           starts_with(target, "http://") || starts_with(target, "https://") ||
           slice_is_word(call->arguments[0], "connect");
}

bool http_guard_trips(const struct call *call, bool is_first)
{
    struct slice name = call->arguments[0];
    if (name.length == strlen("post") && slice_is_word(name, "post"))
        return true;
    if (name.length == strlen("host:") && slice_is_word(name, "host:"))
        return true;
    return is_first && is_request_line(call);
}
