#include "proxy/catalogue/gate.h"

#include "proxy/catalogue/keeper.h"
#include "proxy/station.h"

static void ask(void *context, struct rope *greeting)
{
    const struct station *station = context;
    notes_encode_read(station_pool(station), greeting, station->router.topology, NOTE_STAMP);
}

static uint64_t judge(void *context, struct reply answer)
{
    const struct station *station = context;
    return keeper_inspect(station->commons->keeper, notes_stamp(answer));
}

static bool is_open(void *context, uint64_t ticket)
{
    const struct station *station = context;
    return keeper_has_served(station->commons->keeper, ticket);
}

const struct relay_gate catalogue_gate = {ask, judge, is_open};
