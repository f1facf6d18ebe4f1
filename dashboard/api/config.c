/* GET /api/v1/config and PUT /api/v1/config/NAME. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "dashboard/api/handlers.h"
#include "dashboard/cluster_setting.h"

void handle_config_get(struct exchange *exchange)
{
    const struct settings *settings = exchange->dashboard->topology->settings;
    json_t *values = memory_require(json_object());
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (!setting_in_scope(id, SCOPE_CLUSTER))
            continue;
        const char *text = settings_text(settings, id);
        json_object_set_new(values, setting_name(id),
                            exchange_json_text(setting_is_secret(id) && *text ? "(hidden)" : text));
    }
    exchange_reply(exchange, HTTP_OK, json_pack("{so}", "settings", values));
}

static const char *wanted_value(const struct exchange *exchange)
{
    return json_string_value(json_object_get(exchange->body, "value"));
}

static enum edit_outcome change_setting(void *context, struct topology *draft, struct error *error)
{
    const struct exchange *exchange = context;
    enum setting_id id;
    if (!setting_find(SCOPE_CLUSTER, exchange->argument, &id, error))
        return EDIT_REFUSED;
    char *before = memory_copy_text(settings_text(draft->settings, id));
    bool valid = cluster_setting_apply(draft, exchange->argument, wanted_value(exchange), error);
    bool same = strcmp(before, settings_text(draft->settings, id)) == 0;
    free(before);
    if (!valid)
        return EDIT_REFUSED;
    return same ? EDIT_NEEDLESS : EDIT_MADE;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    struct exchange *exchange = context;
    if (outcome == EDIT_MADE)
        log_info("epoch %" PRIu64 " changes the setting %s", epoch, exchange->argument);
    if (outcome == EDIT_MADE || outcome == EDIT_NEEDLESS)
        exchange_reply(exchange, HTTP_OK, json_pack("{sI}", "epoch", (json_int_t)epoch));
    else if (outcome == EDIT_NOT_LEADER)
        exchange_redirect(exchange);
    else
        exchange_fail(exchange, outcome == EDIT_REFUSED ? HTTP_BADREQUEST : HTTP_SERVUNAVAIL, "%s",
                      reason);
}

static json_t *describe_stored(const struct sharding_result *result)
{
    json_t *body = json_pack("{sI}", "epoch", (json_int_t)result->epoch);
    if (result->message) {
        json_object_set_new(body, "warning", exchange_json_text(result->message));
        json_object_set(body, "stranded", result->stranded);
    }
    return body;
}

static void on_sharding_changed(void *context, const struct sharding_result *result)
{
    struct exchange *exchange = context;
    switch (result->outcome) {
    case SHARDING_STORED:
        exchange_reply(exchange, HTTP_OK, describe_stored(result));
        break;
    case SHARDING_INVALID:
        exchange_fail(exchange, HTTP_BADREQUEST, "%s", result->message);
        break;
    case SHARDING_CONFLICT:
        exchange_fail(exchange, HTTP_CONFLICT, "%s", result->message);
        break;
    case SHARDING_NOT_LEADER:
        exchange_redirect(exchange);
        break;
    case SHARDING_UNAVAILABLE:
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "%s", result->message);
        break;
    }
}

void handle_config_put(struct exchange *exchange)
{
    struct error error;
    enum setting_id id;
    if (!setting_find(SCOPE_CLUSTER, exchange->argument, &id, &error))
        exchange_fail(exchange, HTTP_NOTFOUND, "%s", error.text);
    else if (!exchange_read_body(exchange, &error))
        exchange_fail(exchange, HTTP_BADREQUEST, "%s; send {\"value\": \"...\"}", error.text);
    else if (!wanted_value(exchange))
        exchange_fail(exchange, HTTP_BADREQUEST,
                      "the body must be {\"value\": \"...\"}, with the value as a string");
    else if (id == SETTING_SHARDED_DATABASES)
        sharding_change(exchange->dashboard->sharding, wanted_value(exchange), on_sharding_changed,
                        exchange);
    else
        editor_submit(exchange->dashboard->editor, change_setting, on_edited, exchange);
}
