#include "proxy/relay/relay.h"

#include <malloc.h>

#include "common/timer.h"
#include "proxy/relay/client.h"
#include "proxy/relay/request.h"

enum {
    HOUSEKEEPING_MS = 1000,
    WARNINGS_A_SECOND = 5,
    /* Memory that is given back between bursts costs a page fault for each 4 KiB of the next. */
    SECONDS_BETWEEN_TRIMS = 5,
};

#define SPARE_REQUEST_BYTES (16 * MIB)
#define WORTH_RETURNING (4 * MIB)

static void on_housekeeping(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct relay *relay = context;
    relay->warnings = 0;
    if (++relay->seconds % SECONDS_BETWEEN_TRIMS != 0)
        return;
    if (buffer_pool_trim(&relay->loop.pool) + recycler_trim(&relay->requests) >= WORTH_RETURNING)
        malloc_trim(0);
}

struct relay *relay_new(const struct relay_options *options, struct error *error)
{
    struct relay *relay = memory_new(1, sizeof(*relay));
    relay->options = *options;
    if (!loop_init(&relay->loop, options->use_io_uring, options->max_batch_delay_us, error)) {
        free(relay);
        return NULL;
    }
    relay->dialer = dialer_new(relay->loop.base, options->dns_server, error);
    if (!relay->dialer) {
        loop_clear(&relay->loop);
        free(relay);
        return NULL;
    }
    relay->nobody = memory_new(1, sizeof(*relay->nobody));
    *relay->nobody = (struct client){.relay = relay, .state = CLIENT_CLOSED};
    recycler_init(&relay->requests, sizeof(struct request), SPARE_REQUEST_BYTES);
    relay->housekeeping =
        memory_require(event_new(relay->loop.base, -1, EV_PERSIST, on_housekeeping, relay));
    timer_start(relay->housekeeping, HOUSEKEEPING_MS);
    return relay;
}

void relay_close_clients(struct relay *relay)
{
    loop_settle(&relay->loop);
    struct client *client;
    LIST_FOREACH (client, &relay->clients, link)
        client_close(client);
    loop_settle(&relay->loop);
}

void relay_free(struct relay *relay)
{
    loop_settle(&relay->loop);
    event_free(relay->housekeeping);
    dialer_free(relay->dialer);
    free(relay->nobody);
    call_clear(&relay->call);
    recycler_clear(&relay->requests);
    loop_clear(&relay->loop);
    free(relay);
}

void relay_drain(struct relay *relay)
{
    relay->draining = true;
    struct client *client;
    LIST_FOREACH (client, &relay->clients, link)
        connection_revisit(&client->connection);
}

void relay_finish(struct relay *relay)
{
    struct client *client;
    LIST_FOREACH (client, &relay->clients, link)
        client_finish(client);
}

bool relay_may_warn(struct relay *relay)
{
    return relay->warnings++ < WARNINGS_A_SECOND;
}
