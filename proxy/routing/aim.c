#include "proxy/routing/aim.h"

#include "proxy/routing/placement.h"

static unsigned aim_of_all(const struct router *router, int database, const struct command *command)
{
    if (slice_begins_with(slice_of(command->name), slice_of("function|")))
        return command->flags & COMMAND_WRITE ? AIM_CATALOGUE : AIM_SERVER;
    if (command_is(command, "script|load") || command_is(command, "script|flush") ||
        command_is(command, "config|set") || command_is(command, "wait"))
        return AIM_CATALOGUE;
    if (!(command->flags & (COMMAND_READONLY | COMMAND_WRITE)))
        return AIM_SERVER;
    bool keeps_to_database = command_index(command) < command_count() &&
                             (command->flags & COMMAND_READONLY || command_is(command, "flushdb"));
    return keeps_to_database && !router_is_sharded(router, database)
               ? aim_at_slot(slot_of_database(database))
               : AIM_ALL_KEYS;
}

static unsigned aim_of_keys(const struct router *router, int database,
                            const struct command *command, const struct call *call)
{
    struct placement placement = placement_of(router, database, command, call);
    if (placement.kind <= PLACED_IN_SLOT)
        return aim_at_slot(placement.slot);
    return placement.kind == PLACED_NOWHERE ? AIM_SERVER : AIM_KEYS;
}

unsigned aim_of(const struct router *router, int database, const struct command *command,
                const struct call *call)
{
    switch (command->route) {
    case ROUTE_KEYS:
    case ROUTE_SPLIT:
        return aim_of_keys(router, database, command, call);
    case ROUTE_TRANSACTION:
        return command->layout.first ? aim_of_keys(router, database, command, call) : AIM_SERVER;
    case ROUTE_ALL:
        return aim_of_all(router, database, command);
    case ROUTE_ANY:
        return AIM_ANY;
    case ROUTE_SUBSCRIPTION:
        /* Clients of the nodes listen to a shard channel at its slot, whatever the database. */
        if (router->is_native && command_is(command, "spublish"))
            return aim_at_slot(slot_of_key(call->arguments[1]));
        if (command_is(command, "publish") || command_is(command, "spublish"))
            return aim_at_slot(router_slot(router, database, call->arguments[1]));
        return AIM_SERVER;
    default:
        return AIM_SERVER;
    }
}
