#include "proxy/routing/effect.h"

#include "common/memory.h"

/* Those that go to every group and only report. */
static const char *const reports[] = {
    "function|stats",  "info",
    "lastsave",        "latency|doctor",
    "latency|graph",   "latency|histogram",
    "latency|history", "latency|latest",
    "memory|doctor",   "memory|malloc-stats",
    "memory|stats",    "script|exists",
    "select",          "slowlog|get",
    "slowlog|len",
};

enum request_effect effect_of_unflagged(const struct command *command)
{
    if (command->flags & COMMAND_RAW_ERRORS && command->route == ROUTE_KEYS)
        return EFFECT_WRITE;
    if (command_index(command) == command_count() || command->route == ROUTE_TRANSACTION)
        return EFFECT_OTHER;
    if (command->route == ROUTE_ANY)
        return EFFECT_READ;
    if (command->route == ROUTE_SUBSCRIPTION)
        return slice_begins_with(slice_of(command->name), slice_of("pubsub|")) ? EFFECT_READ
                                                                               : EFFECT_OTHER;
    for (size_t index = 0; index < ARRAY_LENGTH(reports); index++)
        if (command->name[0] == reports[index][0] && command_is(command, reports[index]))
            return EFFECT_READ;
    return EFFECT_OTHER;
}
