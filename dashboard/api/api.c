#include "dashboard/api/api.h"

#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/api/access.h"
#include "dashboard/api/audit.h"
#include "dashboard/api/doorway.h"
#include "dashboard/api/routes.h"
#include "dashboard/web/page.h"

enum {
    WAITING_LIMIT = 256
};

struct api {
    struct dashboard *dashboard;
    struct doorway *doorway;
    struct audit *audit;
    LIST_HEAD(, exchange) exchanges; /* not yet answered */
};

static size_t count_exchanges(const struct api *api)
{
    size_t count = 0;
    const struct exchange *exchange;
    LIST_FOREACH (exchange, &api->exchanges, link)
        count++;
    return count;
}

/* Answers the request if it returns false. */
static bool admit(const struct api *api, struct exchange *exchange)
{
    const struct dashboard *dashboard = api->dashboard;
    if (!dashboard->topology) {
        const char *problem = follower_problem(dashboard->follower);
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "%s",
                      problem ? problem : "the topology has not been read yet; try again shortly");
        return false;
    }
    const char *token = settings_text(dashboard->topology->settings, SETTING_ADMIN_TOKEN);
    const char *host = exchange_header(exchange, "Host");
    if (!access_has_token(exchange_header(exchange, "Authorization"), token)) {
        exchange_add_reply_header(exchange, "WWW-Authenticate", "Bearer");
        exchange_fail(exchange, HTTP_UNAUTHORIZED,
                      "the admin-token is missing or wrong; send it as "
                      "\"Authorization: Bearer TOKEN\"");
    } else if (!access_is_own_origin(exchange_header(exchange, "Origin"), host)) {
        exchange_fail(exchange, HTTP_FORBIDDEN,
                      "a web page from another origin cannot use the API; a proxy in front of the "
                      "dashboard must pass Host on unchanged");
    } else if (!*token && !exchange_header(exchange, ACCESS_CLIENT_HEADER) &&
               !access_is_own_host(host, &dashboard->address)) {
        exchange_fail(exchange, HTTP_FORBIDDEN,
                      "without an admin-token, this dashboard answers only to an IP address, "
                      "localhost or %s; use one of those, or set admin-token",
                      dashboard->address.host);
    } else if (count_exchanges(api) > WAITING_LIMIT) {
        exchange_fail(exchange, HTTP_SERVUNAVAIL,
                      "%d requests are already waiting for an answer; try again shortly",
                      WAITING_LIMIT);
    } else {
        return true;
    }
    return false;
}

static void dispatch_change(struct exchange *exchange, const struct route *route)
{
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(exchange->http));
    if (query && *query) {
        exchange_fail(exchange, HTTP_BADREQUEST,
                      "a change takes no query; put its fields in a JSON body");
    } else if (!exchange->dashboard->leading) {
        exchange_redirect(exchange);
    } else {
        audit_watch(exchange, routes_method_name(route));
        exchange->occasion = route->occasion;
        exchange->mode = exchange->dashboard->topology->mode;
        struct error error;
        if (exchange_is_timely(exchange, exchange->dashboard->topology, &error))
            route->handler(exchange);
        else
            exchange_fail(exchange, HTTP_CONFLICT, "%s", error.text);
    }
}

static void on_request(void *context, struct evhttp_request *http)
{
    struct api *api = context;
    struct exchange *exchange = memory_new(1, sizeof(*exchange));
    exchange->http = http;
    exchange->dashboard = api->dashboard;
    exchange->audit = api->audit;
    LIST_INSERT_HEAD(&api->exchanges, exchange, link);

    enum evhttp_cmd_type method = evhttp_request_get_command(http);
    if (method == EVHTTP_REQ_HEAD)
        method = EVHTTP_REQ_GET;
    if (method == EVHTTP_REQ_GET && page_serve(exchange))
        return;
    struct error allowed = {0};
    const struct route *route = routes_find(exchange, method, &allowed);
    if (!(route && route->is_public) && !admit(api, exchange))
        return;

    if (!route && !allowed.text[0]) {
        exchange_fail(exchange, HTTP_NOTFOUND, "no such path; /api/v1 lists them");
    } else if (!route) {
        exchange_add_reply_header(exchange, "Allow", allowed.text);
        exchange_fail(exchange, HTTP_BADMETHOD, "this path takes only %s", allowed.text);
    } else if (method == EVHTTP_REQ_GET) {
        route->handler(exchange);
    } else {
        dispatch_change(exchange, route);
    }
}

struct api *api_new(struct dashboard *dashboard, int listener, int64_t body_limit)
{
    struct api *api = memory_new(1, sizeof(*api));
    api->dashboard = dashboard;
    api->audit = audit_new();
    api->doorway = doorway_new(store_base(dashboard->store), listener, body_limit, on_request, api);
    return api;
}

void api_free(struct api *api)
{
    /* Only a reply frees a request whose connection has gone. */
    for (struct exchange *exchange = LIST_FIRST(&api->exchanges), *next; exchange;
         exchange = next) {
        next = LIST_NEXT(exchange, link);
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "the dashboard is stopping");
    }
    doorway_free(api->doorway);
    audit_free(api->audit);
    free(api);
}
