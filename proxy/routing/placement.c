#include "proxy/routing/placement.h"

#include <limits.h>

#include "proxy/spanning/spanning.h"

static bool share_slot(const struct call *call, const struct command_keys *keys, unsigned slot)
{
    for (size_t index = 0; index < keys->range_count; index++) {
        const struct key_range *range = &keys->ranges[index];
        for (size_t key = index == 0 ? 1 : 0; key < range->count; key++)
            if (slot_of_key(call->arguments[range->first + key * range->step]) != slot)
                return false;
    }
    return true;
}

static enum placement_kind across_slots(const struct router *router, const struct command *command,
                                        const struct call *call)
{
    if (command->route == ROUTE_SPLIT && !command_blocks(command, call->arguments, call->count))
        return PLACED_SPLIT;
    return !router->is_strict && spanning_covers(command) ? PLACED_SPANNING : PLACED_NOWHERE;
}

/* MOVE and COPY, which may name another database. A server refuses a number that is not one. */
static struct placement place_transfer(const struct router *router, int database,
                                       const struct command *command, const struct call *call)
{
    size_t index = command_target_database(command, call->arguments, call->count);
    unsigned slot = router_slot(router, database, call->arguments[1]);
    int64_t target = database;
    bool is_valid = index == 0 || (slice_to_integer(call->arguments[index], &target) &&
                                   target >= 0 && target <= INT_MAX);
    bool stays = !is_valid ||
                 router_slot(router, (int)target, call->arguments[command->layout.last]) == slot;
    return (struct placement){stays ? PLACED_IN_SLOT : across_slots(router, command, call), slot};
}

/* Not inlined, so that placement_of() stays small enough to be. */
__attribute__((noinline)) static struct placement place_any(const struct router *router,
                                                            int database,
                                                            const struct command *command,
                                                            const struct call *call)
{
    enum command_syntax syntax = command->layout.syntax;
    if (syntax == SYNTAX_MOVE || syntax == SYNTAX_COPY)
        return place_transfer(router, database, command, call);
    if (!router_is_sharded(router, database))
        return (struct placement){PLACED_IN_SLOT, slot_of_database(database)};

    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    if (keys.range_count == 0)
        return (struct placement){PLACED_WITHOUT_KEYS, 0};
    unsigned slot = slot_of_key(call->arguments[keys.ranges[0].first]);
    if (syntax == SYNTAX_SORT &&
        command_sorts_across_slots(command, call->arguments, call->count, slot))
        return (struct placement){PLACED_NOWHERE, slot};
    bool is_one = share_slot(call, &keys, slot);
    return (struct placement){is_one ? PLACED_IN_SLOT : across_slots(router, command, call), slot};
}

struct placement placement_of(const struct router *router, int database,
                              const struct command *command, const struct call *call)
{
    const struct command_layout *layout = &command->layout;
    if (layout->syntax != SYNTAX_PLAIN || layout->first == 0 || layout->last != layout->first)
        return place_any(router, database, command, call);
    return (struct placement){PLACED_IN_SLOT,
                              router_slot(router, database, call->arguments[layout->first])};
}
