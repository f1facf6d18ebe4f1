#include "proxy/session/session.h"

#include "proxy/session/monitor.h"
#include "proxy/station.h"

void session_open(struct station *station, struct client *client)
{
    unsigned now_s = station->relay->seconds;
    *session_of(client) = (struct session){.dialect = DIALECT_PLAIN,
                                           .opened_s = now_s,
                                           .active_s = now_s,
                                           .id = ++station->commons->last_client_id};
    station->counts.connections++;
}

void session_reset(struct station *station, struct client *client)
{
    monitor_end(station, client);
    struct session *session = session_of(client);
    free(session->name);
    session->name = NULL;
    session->modes = 0;
    session->dialect = DIALECT_PLAIN;
}

void session_close(struct station *station, struct client *client)
{
    session_reset(station, client);
    free(session_of(client)->library_name);
    free(session_of(client)->library_version);
}

struct client *session_find(const struct station *station, uint64_t id)
{
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link)
        if (session_of(client)->id == id && client->state != CLIENT_CLOSED)
            return client;
    return NULL;
}
