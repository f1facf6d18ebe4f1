/* Where a worker's requests meet its meter (common/metrics/meter.h). */
#pragma once

#include "proxy/relay/request.h"
#include "proxy/station.h"

void metering_sample(struct station *station, struct request *request,
                     const struct command *command, const struct call *call);

/* For each request that a client's call starts. */
static inline void metering_begin(struct station *station, struct request *request,
                                  const struct command *command, const struct call *call)
{
    if (meter_count(station->meter, &request->stamp, command))
        metering_sample(station, request, command, call);
}

/* As the relay's `measured`. */
void metering_end(void *station, const struct request *request);
