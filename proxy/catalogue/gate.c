#include "proxy/catalogue/gate.h"

#include "proxy/catalogue/keeper.h"
#include "proxy/station.h"

static void ask(void *context, struct rope *greeting)
{
    const struct station *station = context;
    notes_encode_read(station_pool(station), greeting, station->router.topology, NOTE_STAMP);
}

/* A restart ends the main lane, which stays unconnected until it has passed the gate. */
static bool lacks_a_main_lane(const struct router *router)
{
    for (size_t group = 0; group < router_group_count(router); group++)
        if (!backend_is_connected(master_main_lane(router->masters[group])))
            return true;
    return false;
}

static uint64_t judge(void *context, struct reply answer)
{
    const struct station *station = context;
    return keeper_inspect(station->commons->keeper, notes_stamp(answer),
                          lacks_a_main_lane(&station->router));
}

static bool is_open(void *context, uint64_t ticket)
{
    const struct station *station = context;
    return keeper_has_served(station->commons->keeper, ticket);
}

const struct relay_gate catalogue_gate = {ask, judge, is_open};
