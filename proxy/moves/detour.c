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

static void send_to(const struct router *router, size_t group, struct request *request,
                    struct rope *commands, struct dialect dialect)
{
    struct backend *lane = router_lane(router, group, dialect, request);
    if (!lane)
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
        if (!batches)
            send_to(router, group, request, commands, dialect);
        else if (dialect.database == 0 || !router->masters[group]->is_stock ||
                 !router_refuses_database(router, dialect.database, request))
            batch_take(batches_for(batches, group, request->aim), request, commands,
                       dialect.database);
    }
    rope_clear(station_pool(station), commands);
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
    int group = request->aim == AIM_ANY ? (int)router_any(router)
                                        : router_find_master(router, backend_address(backend));
    if (group >= 0)
        send_to(router, (size_t)group, request, commands, dialect);
    return group >= 0;
}
