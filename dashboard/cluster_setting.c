#include "dashboard/cluster_setting.h"

#include <ctype.h>

static bool fits_in_header(const char *text)
{
    for (const char *next = text; *next; next++) {
        if (iscntrl((unsigned char)*next) || (*next == ' ' && (next == text || !next[1])))
            return false;
    }
    return true;
}

bool cluster_setting_apply(struct topology *topology, const char *name, const char *value,
                           struct error *error)
{
    enum setting_id id;
    if (!setting_find(SCOPE_CLUSTER, name, &id, error))
        return false;
    if (id == SETTING_ADMIN_TOKEN && !fits_in_header(value))
        return error_set(error, "admin-token is sent in an HTTP header, so it cannot hold control "
                                "characters, or begin or end with a space");
    return settings_set(topology->settings, name, value, error);
}
