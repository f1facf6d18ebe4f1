/* Finds a setting by its name, and helps whoever got the name wrong. */
#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "common/settings/table.h"
#include "common/slice.h"
#include "common/spelling.h"

enum {
    NAME_LIMIT = 64
};

static bool find_exactly(unsigned scopes, const char *name, enum setting_id *id)
{
    for (enum setting_id each = 0; each < SETTING_COUNT; each++) {
        if (setting_in_scope(each, scopes) && strcasecmp(name, setting_name(each)) == 0) {
            *id = each;
            return true;
        }
    }
    return false;
}

static bool find_nearest(unsigned scopes, const char *typed, enum setting_id *id)
{
    struct spelling spelling = {.typed = typed};
    for (enum setting_id each = 0; each < SETTING_COUNT; each++) {
        if (setting_in_scope(each, scopes) && spelling_consider(&spelling, setting_name(each)))
            *id = each;
    }
    return spelling.nearest;
}

static bool refuse_misplaced(enum setting_scope scope, enum setting_id id, struct error *error)
{
    const char *name = setting_name(id);
    if (setting_in_scope(id, SCOPE_CLUSTER))
        return error_set(error,
                         "'%s' is a setting of the whole cluster; set it with "
                         "`keyway config set %s VALUE`",
                         name, name);
    enum setting_scope home = setting_in_scope(id, SCOPE_DASHBOARD) ? SCOPE_DASHBOARD : SCOPE_NODE;
    if (setting_in_scope(id, SCOPE_PROXY))
        home = SCOPE_PROXY;
    const char *program = setting_scope_program(home);
    return error_set(error,
                     "'%s' is a setting of %s, not of %s; give it in that program's file or "
                     "as --%s. For a cluster that `keyway up` runs, the file is DIR/%s.conf",
                     name, program,
                     scope == SCOPE_CLUSTER ? "the cluster" : setting_scope_program(scope), name,
                     program);
}

/* `cut` is what stands for the rest of a name that is not shown in full. */
static bool refuse_unknown(enum setting_scope scope, const char *typed, const char *cut,
                           struct error *error)
{
    if (strcasecmp(typed, "requirepass") == 0)
        return error_set(error,
                         "Redis's 'requirepass' is called 'password' here, and is a setting of the "
                         "whole cluster; set it with `keyway config set password VALUE`");
    if (strncasecmp(typed, "min-replicas-", strlen("min-replicas-")) == 0)
        return error_set(error,
                         "'%s%s' is a setting of Redis; put it in the servers' files, or send "
                         "CONFIG SET to a proxy",
                         typed, cut);
    if (scope == SCOPE_NODE && strcasecmp(typed, "cluster-enabled") == 0)
        return error_set(error, "leave 'cluster-enabled' out: the node speaks the cluster bus, and "
                                "its server runs with cluster mode off");
    enum setting_id id;
    if (find_nearest(scope, typed, &id))
        return error_set(error, "unknown setting '%s%s'; the nearest valid name is '%s'", typed,
                         cut, setting_name(id));
    if (scope == SCOPE_NODE)
        return error_set(error,
                         "unknown setting '%s%s'; `keyway-server --help` lists the node's, and "
                         "Redis's own go in server-setting or server-config-file",
                         typed, cut);
    if (find_nearest(~0U, typed, &id)) {
        refuse_misplaced(scope, id, error);
        return error_set(error, "unknown setting '%s%s'; the similar %s", typed, cut, error->text);
    }
    return error_set(error,
                     "unknown setting '%s%s', and no valid name is like it; `%s %s` lists them",
                     typed, cut, scope == SCOPE_CLUSTER ? "keyway" : setting_scope_program(scope),
                     scope == SCOPE_CLUSTER ? "config get" : "--help");
}

bool setting_find(enum setting_scope scope, const char *name, enum setting_id *id,
                  struct error *error)
{
    /* The optimiser cannot always see that a caller reads it only after success. */
    *id = 0;
    if (find_exactly(scope, name, id))
        return true;

    /* What follows the name, as in `password=...`, may be a secret, so it is not repeated. */
    size_t length = 0;
    while (length < NAME_LIMIT &&
           (isalnum((unsigned char)name[length]) || name[length] == '-' || name[length] == '_'))
        length++;
    char typed[NAME_LIMIT + 1];
    snprintf(typed, sizeof(typed), "%.*s", (int)length, name);

    enum setting_id other;
    if (length == 0)
        return error_set(error, "expected the name of a setting");
    if (find_exactly(scope, typed, &other))
        return error_set(error, "expected a plain space between '%s' and its value", typed);
    if (!find_exactly(~0U, typed, &other))
        return refuse_unknown(scope, typed, name[length] ? "..." : "", error);
    refuse_misplaced(scope, other, error);
    if (!setting_in_scope(other, SCOPE_CLUSTER) && find_nearest(scope, typed, &other))
        error_format(error, "%s. The nearest valid name here is '%s'", error->text,
                     setting_name(other));
    return false;
}
