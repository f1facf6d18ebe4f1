#include "proxy/moves/detour.h"

#include "proxy/routing/fanout.h"
#include "proxy/routing/reread.h"
#include "proxy/transaction/batch.h"

static void split_again(struct station *station, struct request *request, struct rope *commands,
                        struct dialect dialect, struct batches *batches)
{
    struct input unread = reread_begin(station_pool(station), commands);
    struct call call = {0};
    const struct command *command;
    reread_call(&unread, &call);
    command_find(call.arguments, call.count, &command);
    fanout_by_key(&(struct invocation){station, request, command, &call, dialect, batches});
    call_clear(&call);
}

static void send_to(struct master *master, struct request *request, struct rope *commands,
                    struct dialect dialect)
{
    struct backend *lane = master_lane(master, dialect);
    if (!backend_admits(lane, request))
        return;
    rope_move(request_pool(request), backend_begin(lane), commands, commands->length);
    backend_submit(lane, request);
}

void detour_follow_keys(struct station *station, struct request *request, struct rope *commands,
                        struct dialect dialect, struct batches *batches)
{
    const struct router *router = &station->router;
    if (request->aim == AIM_KEYS) {
        split_again(station, request, commands, dialect, batches);
    } else {
        size_t group = router_owner(router, request->aim - AIM_FIRST_SLOT);
        if (batches)
            batch_take(batches_for(batches, group), request, commands, dialect.database);
        else
            send_to(router->masters[group], request, commands, dialect);
    }
    rope_clear(station_pool(station), commands);
}

static struct master *find_master(const struct router *router, const struct address *address)
{
    for (size_t group = 0; group < router_group_count(router); group++)
        if (address_equal(master_address(router->masters[group]), address))
            return router->masters[group];
    return NULL;
}

bool detour_recall(struct station *station, struct backend *backend, struct request *request,
                   struct rope *commands)
{
    const struct router *router = &station->router;
    struct dialect dialect = backend_dialect(backend);
    hold_note_detour(&station->hold);
    if (request->aim == AIM_BATCH) {
        batch_recall(request);
        return true;
    }
    /* The other groups were given their shares by the old map, so the whole would be wrong. */
    if (request->aim == AIM_ALL_KEYS || router_was_resharded(router, dialect.database))
        return false;
    if (aim_follows_keys(request->aim)) {
        detour_follow_keys(station, request, commands, dialect, NULL);
        return true;
    }
    struct master *master = request->aim == AIM_ANY ? router->masters[router_any(router)]
                                                    : find_master(router, backend_address(backend));
    if (master)
        send_to(master, request, commands, dialect);
    return master != NULL;
}
