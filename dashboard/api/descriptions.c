/* GET /api/v1/openapi.yaml and GET /api/v1/settings: what the API says about itself. */
#include "common/memory.h"
#include "common/settings/table.h"
#include "dashboard/api/handlers.h"
#include "dashboard/web/embedded.h"

void handle_openapi_get(struct exchange *exchange)
{
    const struct embedded_file *file = embedded_find("openapi.yaml");
    exchange_reply_bytes(exchange, HTTP_OK, "application/yaml", file->bytes, file->length);
}

static json_t *describe_choices(const struct setting_definition *setting)
{
    if (setting->type == SETTING_TYPE_YES_NO)
        return json_pack("[ss]", "yes", "no");
    json_t *choices = memory_require(json_array());
    for (const char *const *choice = setting->choices; choice && *choice; choice++)
        json_array_append_new(choices, json_string(*choice));
    return choices;
}

void handle_settings_get(struct exchange *exchange)
{
    json_t *settings = memory_require(json_array());
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        const struct setting_definition *setting = &setting_table[id];
        if (setting_in_scope(id, SCOPE_CLUSTER))
            json_array_append_new(
                settings, json_pack("{ss ss ss so sb}", "name", setting->name, "help",
                                    setting->help, "default", setting->default_text, "choices",
                                    describe_choices(setting), "secret", setting->secret));
    }
    exchange_reply(exchange, HTTP_OK, json_pack("{so}", "settings", settings));
}
