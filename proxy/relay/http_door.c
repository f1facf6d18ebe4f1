#include "proxy/relay/http_door.h"

#include <fcntl.h>

bool http_door_take(struct client *client, const struct call *call)
{
    struct endpoint *endpoint = client->relay->endpoint;
    if (!endpoint || client->has_spoken || call->count != 3 ||
        !endpoint_serves(call->arguments[0], call->arguments[1]))
        return false;
    client->connection.input.start -= call->size;
    int socket = fcntl(client->connection.socket, F_DUPFD_CLOEXEC, 0);
    if (socket >= 0)
        endpoint_give(endpoint, socket, input_bytes(&client->connection.input));
    client->was_http = true;
    client_close(client);
    return true;
}

static const char *on_accepted(void *endpoint, int socket)
{
    endpoint_give(endpoint, socket, slice_of(""));
    return NULL;
}

bool http_door_listen(struct event_base *base, const struct settings *settings,
                      struct endpoint *endpoint, struct listener **listener, struct error *error)
{
    int64_t port = settings_number(settings, SETTING_METRICS_PORT);
    struct address address;
    *listener = NULL;
    if (port == 0)
        return true;
    if (address_from_parts(&address, settings_text(settings, SETTING_BIND), port, error))
        *listener = listener_new(base, &address, on_accepted, endpoint, error);
    if (!*listener)
        return error_set(error, "metrics-port: %s", error->text);
    listener_start(*listener);
    return true;
}
