#include "dashboard/api/api.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/api/access.h"
#include "dashboard/api/handlers.h"

enum {
    HEADER_LIMIT = 16 << 10,
    IDLE_LIMIT_S = 10,
    WAITING_LIMIT = 256,
    ACCEPT_RESUME_MS = 1000,
    /* libevent refuses a body with a page that names no limit, so it is let through this many
     * bytes more than max-api-body, and such a body is refused here. */
    BODY_MARGIN = 4 << 20,
};

struct api {
    struct dashboard *dashboard;
    struct evhttp *http;
    struct event *resume;
    size_t body_limit;
    LIST_HEAD(, exchange) exchanges; /* not yet answered */
};

/* A '*' stands for one part of the path, which is the request's argument. Every method but GET is a
 * change. */
static const struct route {
    const char *path;
    enum evhttp_cmd_type method;
    const char *allow;
    void (*handler)(struct exchange *exchange);
} routes[] = {
    {"/api/v1/status", EVHTTP_REQ_GET, "GET, HEAD", handle_status_get},
    {"/api/v1/events", EVHTTP_REQ_GET, "GET, HEAD", handle_events_get},
    {"/api/v1/config", EVHTTP_REQ_GET, "GET, HEAD", handle_config_get},
    {"/api/v1/config/*", EVHTTP_REQ_PUT, "PUT", handle_config_put},
    {"/api/v1/moves", EVHTTP_REQ_GET, "GET, HEAD", handle_moves_get},
    {"/api/v1/moves", EVHTTP_REQ_POST, "POST", handle_moves_post},
    {"/api/v1/moves", EVHTTP_REQ_DELETE, "DELETE", handle_moves_delete},
    {"/api/v1/moves/*", EVHTTP_REQ_DELETE, "DELETE", handle_moves_delete},
    {"/api/v1/rebalance", EVHTTP_REQ_POST, "POST", handle_rebalance_post},
    {"/api/v1/groups", EVHTTP_REQ_POST, "POST", handle_groups_post},
    {"/api/v1/groups/*", EVHTTP_REQ_DELETE, "DELETE", handle_group_delete},
    {"/api/v1/groups/*/weight", EVHTTP_REQ_PUT, "PUT", handle_weight_put},
    {"/api/v1/groups/*/servers", EVHTTP_REQ_POST, "POST", handle_servers_post},
    {"/api/v1/groups/*/failover", EVHTTP_REQ_POST, "POST", handle_failover_post},
    {"/api/v1/servers/*", EVHTTP_REQ_DELETE, "DELETE", handle_server_delete},
};

/* Returns the decoded argument, which may be empty, or NULL if the path is not the route's. */
static char *match_path(const struct route *route, const char *path)
{
    size_t start = strcspn(route->path, "*");
    if (!route->path[start])
        return strcmp(path, route->path) == 0 ? memory_copy_text("") : NULL;
    if (strncmp(path, route->path, start) != 0)
        return NULL;
    size_t length = strcspn(path + start, "/");
    if (length == 0 || strcmp(path + start + length, route->path + start + 1) != 0)
        return NULL;
    char *encoded = memory_require(strndup(path + start, length));
    char *argument = memory_require(evhttp_uridecode(encoded, 0, &length));
    free(encoded);
    if (strlen(argument) == length)
        return argument;
    free(argument);
    return NULL;
}

/* Without a route, `allowed` lists the methods that the path does take. */
static const struct route *find_route(struct exchange *exchange, enum evhttp_cmd_type method,
                                      struct error *allowed)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(exchange->http));
    for (const struct route *route = routes; path && route < routes + ARRAY_LENGTH(routes);
         route++) {
        char *argument = match_path(route, path);
        if (argument && route->method == method) {
            exchange->argument = argument;
            return route;
        }
        if (argument)
            error_format(allowed, "%s%s%s", allowed->text, allowed->text[0] ? ", " : "",
                         route->allow);
        free(argument);
    }
    return NULL;
}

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
    const struct topology *topology = api->dashboard->topology;
    if (!topology) {
        const char *problem = follower_problem(api->dashboard->follower);
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "%s",
                      problem ? problem : "the topology has not been read yet; try again shortly");
    } else if (!access_has_token(exchange_header(exchange, "Authorization"),
                                 settings_text(topology->settings, SETTING_ADMIN_TOKEN))) {
        exchange_add_reply_header(exchange, "WWW-Authenticate", "Bearer");
        exchange_fail(exchange, HTTP_UNAUTHORIZED,
                      "the admin-token is missing or wrong; send it as "
                      "\"Authorization: Bearer TOKEN\"");
    } else if (evbuffer_get_length(evhttp_request_get_input_buffer(exchange->http)) >
               api->body_limit) {
        exchange_fail(exchange, HTTP_ENTITYTOOLARGE,
                      "the body is over the limit of %zu bytes (max-api-body)", api->body_limit);
    } else if (count_exchanges(api) > WAITING_LIMIT) {
        exchange_fail(exchange, HTTP_SERVUNAVAIL,
                      "%d requests are already waiting for an answer; try again shortly",
                      WAITING_LIMIT);
    } else {
        return true;
    }
    return false;
}

static void dispatch(struct exchange *exchange)
{
    enum evhttp_cmd_type method = evhttp_request_get_command(exchange->http);
    if (method == EVHTTP_REQ_HEAD)
        method = EVHTTP_REQ_GET;
    bool changes = method != EVHTTP_REQ_GET;
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(exchange->http));
    struct error allowed = {0};
    const struct route *route = find_route(exchange, method, &allowed);

    if (changes &&
        !access_is_own_origin(exchange_header(exchange, "Origin"),
                              exchange_header(exchange, "Host"), &exchange->dashboard->address)) {
        exchange_fail(exchange, HTTP_FORBIDDEN,
                      "a web page from another origin cannot make changes");
    } else if (!route && !allowed.text[0]) {
        exchange_fail(exchange, HTTP_NOTFOUND, "no such path; start from /api/v1/status");
    } else if (!route) {
        exchange_add_reply_header(exchange, "Allow", allowed.text);
        exchange_fail(exchange, HTTP_BADMETHOD, "this path takes only %s", allowed.text);
    } else if (changes && query && *query) {
        exchange_fail(exchange, HTTP_BADREQUEST,
                      "a change takes no query; put its fields in a JSON body");
    } else if (changes && !exchange->dashboard->leading) {
        exchange_redirect(exchange);
    } else {
        route->handler(exchange);
    }
}

static void on_request(struct evhttp_request *http, void *context)
{
    struct api *api = context;
    struct exchange *exchange = memory_new(1, sizeof(*exchange));
    exchange->http = http;
    exchange->dashboard = api->dashboard;
    LIST_INSERT_HEAD(&api->exchanges, exchange, link);
    if (admit(api, exchange))
        dispatch(exchange);
}

/* Without a mark, libevent buffers all that a client sends while a reply waits to be read. */
static struct bufferevent *new_connection(struct event_base *base, void *context)
{
    const struct api *api = context;
    struct bufferevent *connection =
        memory_require(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_setwatermark(connection, EV_READ, 0, api->body_limit + BODY_MARGIN + HEADER_LIMIT);
    return connection;
}

/* The listener stays readable when there is no descriptor to accept with, so it has to rest. */
static void on_accept_error(struct evconnlistener *listener, void *http)
{
    (void)http;
    log_warning("cannot accept a connection to the API: %s", strerror(errno));
    evconnlistener_disable(listener);
}

static void on_resume(evutil_socket_t descriptor, short events, void *listener)
{
    (void)descriptor, (void)events;
    evconnlistener_enable(listener);
}

struct api *api_new(struct dashboard *dashboard, int listener, int64_t body_limit)
{
    struct event_base *base = store_base(dashboard->store);
    struct api *api = memory_new(1, sizeof(*api));
    api->dashboard = dashboard;
    api->body_limit = body_limit;
    api->http = memory_require(evhttp_new(base));
    evhttp_set_gencb(api->http, on_request, api);
    evhttp_set_bevcb(api->http, new_connection, api);
    evhttp_set_allowed_methods(api->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_PUT |
                                              EVHTTP_REQ_POST | EVHTTP_REQ_DELETE |
                                              EVHTTP_REQ_PATCH | EVHTTP_REQ_OPTIONS);
    evhttp_set_max_headers_size(api->http, HEADER_LIMIT);
    evhttp_set_max_body_size(api->http, body_limit + BODY_MARGIN);
    evhttp_set_timeout(api->http, IDLE_LIMIT_S);

    /* A backlog of 0 keeps the one that the socket has. */
    struct evconnlistener *acceptor = memory_require(evconnlistener_new(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, listener));
    memory_require(evhttp_bind_listener(api->http, acceptor));
    evconnlistener_set_error_cb(acceptor, on_accept_error);
    api->resume = memory_require(event_new(base, -1, EV_PERSIST, on_resume, acceptor));
    timer_start(api->resume, ACCEPT_RESUME_MS);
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
    event_free(api->resume);
    evhttp_free(api->http);
    free(api);
}
