#include "dashboard/api/routes.h"

#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/api/handlers.h"

static void handle_index_get(struct exchange *exchange);

static const struct route routes[] = {
    {"/api/v1", EVHTTP_REQ_GET, .handler = handle_index_get},
    {"/api/v1/openapi.yaml", EVHTTP_REQ_GET, .handler = handle_openapi_get},
    {"/api/v1/status", EVHTTP_REQ_GET, .handler = handle_status_get},
    {"/api/v1/nodes", EVHTTP_REQ_GET, .handler = handle_nodes_get},
    {"/api/v1/events", EVHTTP_REQ_GET, .handler = handle_events_get},
    {"/metrics", EVHTTP_REQ_GET, .handler = handle_metrics_get},
    {"/healthz", EVHTTP_REQ_GET, .is_public = true, .handler = handle_health_get},
    {"/readyz", EVHTTP_REQ_GET, .is_public = true, .handler = handle_readiness_get},
    {"/api/v1/history", EVHTTP_REQ_GET, .handler = handle_history_get},
    {"/api/v1/traffic", EVHTTP_REQ_GET, .handler = handle_traffic_get},
    {"/api/v1/slots/traffic", EVHTTP_REQ_GET, .handler = handle_slot_traffic_get},
    {"/api/v1/slots/memory", EVHTTP_REQ_GET, .handler = handle_slot_memory_get},
    {"/api/v1/keys/hot", EVHTTP_REQ_GET, .handler = handle_hot_keys_get},
    {"/api/v1/keys/scan", EVHTTP_REQ_GET, .handler = handle_scan_get},
    {"/api/v1/keys/scan", EVHTTP_REQ_POST, .handler = handle_scan_post},
    {"/api/v1/keys/scan", EVHTTP_REQ_DELETE, .handler = handle_scan_delete},
    {"/api/v1/slow", EVHTTP_REQ_GET, .handler = handle_slow_get},
    {"/api/v1/changes", EVHTTP_REQ_GET, .handler = handle_changes_get},
    {"/api/v1/settings", EVHTTP_REQ_GET, .handler = handle_settings_get},
    {"/api/v1/config", EVHTTP_REQ_GET, .handler = handle_config_get},
    {"/api/v1/config/*", EVHTTP_REQ_PUT, .handler = handle_config_put},
    {"/api/v1/mode", EVHTTP_REQ_POST, .handler = handle_mode_post},
    {"/api/v1/moves", EVHTTP_REQ_GET, .handler = handle_moves_get},
    {"/api/v1/moves", EVHTTP_REQ_POST, .handler = handle_moves_post, .occasion = OCCASION_SETTLED},
    {"/api/v1/moves", EVHTTP_REQ_DELETE, .handler = handle_moves_delete},
    {"/api/v1/moves/*", EVHTTP_REQ_DELETE, .handler = handle_moves_delete},
    {"/api/v1/rebalance", EVHTTP_REQ_POST, .handler = handle_rebalance_post,
     .occasion = OCCASION_SETTLED},
    {"/api/v1/groups", EVHTTP_REQ_POST, .handler = handle_groups_post,
     .occasion = OCCASION_SETTLED},
    {"/api/v1/groups/*", EVHTTP_REQ_DELETE, .handler = handle_group_delete,
     .occasion = OCCASION_SETTLED},
    {"/api/v1/groups/*/weight", EVHTTP_REQ_PUT, .handler = handle_weight_put},
    {"/api/v1/groups/*/servers", EVHTTP_REQ_POST, .handler = handle_servers_post,
     .occasion = OCCASION_SETTLED},
    {"/api/v1/groups/*/failover", EVHTTP_REQ_POST, .handler = handle_failover_post,
     .occasion = OCCASION_SETTLED},
    {"/api/v1/servers/*", EVHTTP_REQ_DELETE, .handler = handle_server_delete,
     .occasion = OCCASION_SETTLED},
};

const char *routes_method_name(const struct route *route)
{
    switch (route->method) {
    case EVHTTP_REQ_POST:
        return "POST";
    case EVHTTP_REQ_PUT:
        return "PUT";
    case EVHTTP_REQ_DELETE:
        return "DELETE";
    default:
        return "GET";
    }
}

static void handle_index_get(struct exchange *exchange)
{
    json_t *list = memory_require(json_array());
    for (const struct route *route = routes; route < routes + ARRAY_LENGTH(routes); route++)
        json_array_append_new(list, json_pack("{ss ss sb}", "method", routes_method_name(route),
                                              "path", route->path, "public", route->is_public));
    exchange_reply(exchange, HTTP_OK,
                   json_pack("{ss sb so}", "version", KEYWAY_VERSION, "leading",
                             exchange->dashboard->leading, "routes", list));
}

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

const struct route *routes_find(struct exchange *exchange, enum evhttp_cmd_type method,
                                struct error *allowed)
{
    const char *path = exchange_path(exchange);
    for (const struct route *route = routes; route < routes + ARRAY_LENGTH(routes); route++) {
        char *argument = match_path(route, path);
        if (argument && route->method == method) {
            exchange->argument = argument;
            return route;
        }
        if (argument)
            error_format(allowed, "%s%s%s%s", allowed->text, allowed->text[0] ? ", " : "",
                         routes_method_name(route),
                         route->method == EVHTTP_REQ_GET ? ", HEAD" : "");
        free(argument);
    }
    return NULL;
}
