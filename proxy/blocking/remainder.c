#include "proxy/blocking/remainder.h"

#include <stdio.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/resp/encode.h"

struct remainder {
    size_t index; /* of the timeout */
    bool in_seconds, is_endless;
    double left_ms;
};

static struct remainder measure(const struct invocation *invocation, int64_t began_ms)
{
    const struct call *call = invocation->call;
    struct remainder remainder;
    remainder.index =
        command_timeout(invocation->command, call->arguments, call->count, &remainder.in_seconds);
    struct slice timeout = call->arguments[remainder.index];
    char text[64];
    snprintf(text, sizeof(text), "%.*s", (int)MIN(timeout.length, sizeof(text)), timeout.data);
    double timeout_ms = strtod(text, NULL) * (remainder.in_seconds ? 1000 : 1);
    remainder.is_endless = timeout_ms <= 0;
    remainder.left_ms = timeout_ms - (double)(clock_now_ms() - began_ms);
    return remainder;
}

void remainder_encode(const struct invocation *invocation, int64_t began_ms, struct rope *output)
{
    struct buffer_pool *pool = invocation_pool(invocation);
    const struct call *call = invocation->call;
    struct remainder remainder = measure(invocation, began_ms);
    double left_ms = remainder.is_endless ? 0 : MAX(remainder.left_ms, 2);
    char text[64];
    snprintf(text, sizeof(text), remainder.in_seconds ? "%.3f" : "%.0f",
             remainder.in_seconds ? left_ms / 1000 : left_ms);
    encode_header(pool, output, '*', (int64_t)call->count);
    for (size_t each = 0; each < call->count; each++)
        encode_string(pool, output, NULL,
                      each == remainder.index ? slice_of(text) : call->arguments[each]);
}

bool remainder_is_spent(const struct invocation *invocation, int64_t began_ms)
{
    struct remainder remainder = measure(invocation, began_ms);
    return !remainder.is_endless && remainder.left_ms <= 0;
}
