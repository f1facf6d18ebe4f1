#include "dashboard/api/audit.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "dashboard/api/access.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"

enum {
    AUDIT_LIMIT = 256,
    TEXT_LIMIT = 200,
    FIELD_LIMIT = 1024, /* bytes of JSON */
};

struct audit {
    json_t *changes; /* oldest first */
    int64_t last_id;
};

/* What the request says of itself is copied early, since the reply frees it. */
struct watch {
    struct exchange *exchange;
    json_t *change;
};

struct audit *audit_new(void)
{
    struct audit *audit = memory_new(1, sizeof(*audit));
    audit->changes = memory_require(json_array());
    return audit;
}

void audit_free(struct audit *audit)
{
    json_decref(audit->changes);
    free(audit);
}

static json_t *clipped(const char *text)
{
    char start[TEXT_LIMIT + 1];
    snprintf(start, sizeof(start), "%s", text ? text : "");
    return exchange_text_or_null(start);
}

/* A field is left out unless it is known to hold no secret. */
static bool may_show(const struct exchange *exchange, const char *field)
{
    static const char *const harmless[] = {"slots",   "to",     "from",   "by",  "force",
                                           "servers", "server", "weight", "mode"};
    for (size_t i = 0; i < ARRAY_LENGTH(harmless); i++) {
        if (strcmp(field, harmless[i]) == 0)
            return true;
    }
    enum setting_id id;
    struct error ignored;
    return strcmp(field, "value") == 0 &&
           setting_find(SCOPE_CLUSTER, exchange->argument, &id, &ignored) && !setting_is_secret(id);
}

static json_t *describe_body(const struct exchange *exchange)
{
    json_t *shown = memory_require(json_object());
    const char *field;
    json_t *value;
    json_object_foreach (exchange->body, field, value) {
        if (!may_show(exchange, field))
            continue;
        bool fits = json_dumpb(value, NULL, 0, JSON_COMPACT | JSON_ENCODE_ANY) <= FIELD_LIMIT;
        json_object_set_new(shown, field, fits ? json_incref(value) : json_string("(long)"));
    }
    return shown;
}

static void record(struct audit *audit, json_t *change)
{
    char *line = memory_require(json_dumps(change, JSON_COMPACT | JSON_ENSURE_ASCII));
    log_info("accepted a change: %s", line);
    free(line);
    int64_t now_us = clock_read_us(CLOCK_REALTIME);
    audit->last_id = MAX(now_us, audit->last_id + 1);
    json_object_set_new(change, "id", json_integer(audit->last_id));
    json_object_set_new(change, "time_ms", json_integer(audit->last_id / 1000));
    if (json_array_size(audit->changes) == AUDIT_LIMIT)
        json_array_remove(audit->changes, 0);
    json_array_append(audit->changes, change);
}

static void on_reply(void *thing)
{
    struct watch *watch = thing;
    const struct exchange *exchange = watch->exchange;
    if ((exchange->status == HTTP_OK || exchange->status == HTTP_ACCEPTED) &&
        !json_is_true(json_object_get(exchange->body, "dry_run"))) {
        json_object_set_new(watch->change, "body", describe_body(exchange));
        record(exchange->audit, watch->change);
    }
    json_decref(watch->change);
    free(watch);
}

static const char *name_client(const struct exchange *exchange)
{
    const char *name = exchange_header(exchange, ACCESS_CLIENT_HEADER);
    if (name)
        return name;
    return exchange_header(exchange, "Origin") ? "web page"
                                               : exchange_header(exchange, "User-Agent");
}

void audit_watch(struct exchange *exchange, const char *method)
{
    char *peer;
    uint16_t port;
    evhttp_connection_get_peer(evhttp_request_get_connection(exchange->http), &peer, &port);
    struct watch *watch = memory_new(1, sizeof(*watch));
    watch->exchange = exchange;
    watch->change = memory_require(
        json_pack("{ss so so so}", "method", method, "path", clipped(exchange_path(exchange)),
                  "from", clipped(peer), "client", clipped(name_client(exchange))));
    exchange_own(exchange, watch, on_reply);
}

void handle_changes_get(struct exchange *exchange)
{
    int64_t after;
    if (!input_after(exchange, "ID", &after))
        return;
    if (!exchange->dashboard->leading) {
        exchange_redirect(exchange);
        return;
    }
    json_t *newer = memory_require(json_array()), *change;
    size_t index;
    json_array_foreach (exchange->audit->changes, index, change) {
        if (json_integer_value(json_object_get(change, "id")) > after)
            json_array_append(newer, change);
    }
    exchange_reply(exchange, HTTP_OK, json_pack("{so}", "changes", newer));
}
