#include "common/metrics/endpoint.h"

#include <event2/http.h>
#include <jansson.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/metrics/exposition.h"
#include "common/metrics/kiosk.h"

enum {
    STATUS_UNAUTHORIZED = 401
};

struct endpoint {
    struct kiosk *kiosk;
    struct collector *collector;
    const struct endpoint_owner *owner;
    void *context;
};

static int say(struct kiosk_request *request, int status, const char *text)
{
    evbuffer_add_printf(request->body, "%s\n", text);
    return status;
}

static bool admits(const struct endpoint *endpoint, struct slice secret)
{
    return !endpoint->owner->admits || endpoint->owner->admits(endpoint->context, secret);
}

static int answer_health(const struct endpoint *endpoint, struct kiosk_request *request)
{
    (void)endpoint;
    return say(request, HTTP_OK, "ok");
}

static int answer_readiness(const struct endpoint *endpoint, struct kiosk_request *request)
{
    const char *obstacle = endpoint->owner->obstacle(endpoint->context);
    return obstacle ? say(request, HTTP_SERVUNAVAIL, obstacle) : say(request, HTTP_OK, "ready");
}

static int answer_metrics(const struct endpoint *endpoint, struct kiosk_request *request)
{
    struct slice secret = kiosk_header(request->headers, "authorization");
    if (!secret.data || !slice_is_word(slice_take_until(&secret, ' '), "bearer"))
        secret = slice_of("");
    if (!admits(endpoint, secret))
        return say(
            request, STATUS_UNAUTHORIZED,
            "send the cluster's admin-token or password as \"Authorization: Bearer SECRET\"");
    request->content_type = EXPOSITION_CONTENT_TYPE;
    exposition_process(request->body, endpoint->owner->program);
    endpoint->owner->expose(endpoint->context, request->body);
    return HTTP_OK;
}

static bool admits_to_reports(const struct endpoint *endpoint, const struct kiosk_request *request)
{
    struct slice header = kiosk_header(request->headers, ENDPOINT_REPORT_HEADER);
    if (!header.data)
        return false;
    size_t length;
    char *encoded = memory_require(strndup(header.data, header.length));
    char *secret = memory_require(evhttp_uridecode(encoded, 0, &length));
    bool is_admitted = admits(endpoint, (struct slice){secret, length});
    free(secret);
    free(encoded);
    return is_admitted;
}

static int answer_report(const struct endpoint *endpoint, struct kiosk_request *request,
                         json_t *(*make)(struct collector *collector))
{
    if (!admits_to_reports(endpoint, request))
        return say(request, STATUS_UNAUTHORIZED, "this path is for the cluster's dashboards");
    json_t *report = make(endpoint->collector);
    char *text = memory_require(json_dumps(report, JSON_COMPACT));
    request->content_type = "application/json";
    say(request, HTTP_OK, text);
    free(text);
    json_decref(report);
    return HTTP_OK;
}

static const struct route {
    const char *path;
    int (*answer)(const struct endpoint *endpoint, struct kiosk_request *request);
    json_t *(*report)(struct collector *collector);
} routes[] = {
    {"/metrics", answer_metrics, NULL},
    {"/healthz", answer_health, NULL},
    {"/readyz", answer_readiness, NULL},
    {ENDPOINT_COUNTS_PATH, NULL, collector_report_counts},
    {ENDPOINT_SLOTS_PATH, NULL, collector_report_slots},
    {ENDPOINT_KEYS_PATH, NULL, collector_report_keys},
};

static const struct route *find_route(struct slice path)
{
    for (const struct route *route = routes; route < routes + ARRAY_LENGTH(routes); route++)
        if (slice_equal(path, slice_of(route->path)))
            return route;
    return NULL;
}

static int on_request(void *context, struct kiosk_request *request)
{
    const struct route *route = find_route(request->path);
    if (!route)
        return say(request, HTTP_NOTFOUND, "no such path; try /metrics, /healthz or /readyz");
    return route->answer ? route->answer(context, request)
                         : answer_report(context, request, route->report);
}

bool endpoint_serves(struct slice method, struct slice target)
{
    return (slice_equal(method, slice_of("GET")) || slice_equal(method, slice_of("HEAD"))) &&
           find_route(slice_take_until(&target, '?'));
}

struct endpoint *endpoint_new(struct event_base *base, struct collector *collector,
                              const struct endpoint_owner *owner, void *context,
                              struct error *error)
{
    struct endpoint *endpoint = memory_new(1, sizeof(*endpoint));
    *endpoint =
        (struct endpoint){kiosk_new(base, on_request, endpoint, error), collector, owner, context};
    if (endpoint->kiosk)
        return endpoint;
    free(endpoint);
    return NULL;
}

void endpoint_free(struct endpoint *endpoint)
{
    if (endpoint)
        kiosk_free(endpoint->kiosk);
    free(endpoint);
}

void endpoint_give(struct endpoint *endpoint, int socket, struct slice early)
{
    kiosk_give(endpoint->kiosk, socket, early);
}
