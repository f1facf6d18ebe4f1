#include "proxy/measure/metering.h"

#include "proxy/routing/aim.h"
#include "proxy/session/session.h"

__attribute__((noinline)) void metering_sample(struct station *station, struct request *request,
                                               const struct command *command,
                                               const struct call *call)
{
    const struct session *session = session_of(request->client);
    struct meter_call sampled = {
        .command = command,
        .call = call,
        .database = session->dialect.database,
        .is_sharded = router_is_sharded(&station->router, session->dialect.database),
        .is_queued = session->transaction && command && command->route != ROUTE_TRANSACTION,
        .is_trusted = !client_needs_password(request->client),
    };
    meter_sample(station->meter, &request->stamp, &sampled);
}

void metering_end(void *station, const struct request *request)
{
    meter_end(((struct station *)station)->meter, &request->stamp,
              request->aim >= AIM_FIRST_SLOT ? request->aim - AIM_FIRST_SLOT : METER_NO_SLOT);
}
