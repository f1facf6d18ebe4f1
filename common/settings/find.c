/* Finds a setting by its name, and helps whoever got the name wrong. */
#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <sys/param.h>

#include "common/settings/table.h"
#include "common/slice.h"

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

/* Levenshtein's distance. `typed` has at most NAME_LIMIT bytes. */
static size_t edit_distance(const char *typed, const char *name)
{
    size_t length = strlen(typed);
    size_t row[NAME_LIMIT + 1];
    for (size_t i = 0; i <= length; i++)
        row[i] = i;
    for (; *name; name++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= length; i++) {
            size_t replaced = diagonal + (tolower((unsigned char)typed[i - 1]) != *name);
            diagonal = row[i];
            row[i] = MIN(replaced, MIN(row[i], row[i - 1]) + 1);
        }
    }
    return row[length];
}

/* Weighs the distance by length: otherwise the shortest name is nearest to any fragment. */
static const char *nearest_name(enum setting_scope scope, const char *typed)
{
    const char *nearest = "";
    double least = 2;
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        const char *name = setting_name(id);
        double distance =
            (double)edit_distance(typed, name) / (double)MAX(strlen(typed), strlen(name));
        if (strcasestr(name, typed))
            distance /= 2;
        if (setting_in_scope(id, scope) && distance < least) {
            least = distance;
            nearest = name;
        }
    }
    return nearest;
}

static bool refuse_misplaced(enum setting_scope scope, enum setting_id id, struct error *error)
{
    const char *name = setting_name(id);
    if (setting_in_scope(id, SCOPE_CLUSTER))
        return error_set(error,
                         "'%s' is a setting of the whole cluster; set it with "
                         "`keyway config set %s VALUE`",
                         name, name);
    enum setting_scope home = setting_in_scope(id, SCOPE_PROXY) ? SCOPE_PROXY : SCOPE_DASHBOARD;
    return error_set(error,
                     "'%s' is a setting of %s, not of %s; give it in that program's file or "
                     "as --%s",
                     name, setting_scope_program(home),
                     scope == SCOPE_CLUSTER ? "the cluster" : setting_scope_program(scope), name);
}

bool setting_find(enum setting_scope scope, const char *name, enum setting_id *id,
                  struct error *error)
{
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
    if (find_exactly(~0U, typed, &other))
        return refuse_misplaced(scope, other, error);
    return error_set(error, "unknown setting '%s%s'; the nearest valid name is '%s'", typed,
                     name[length] ? "..." : "", nearest_name(scope, typed));
}
