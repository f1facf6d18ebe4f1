/* Prints what comes from the table of settings, for tests and for bringing the docs up to date.
 *
 *   settings_print table common|store|relay|cluster|DAEMON   a table of docs/settings.md
 *   settings_print sample DAEMON                             the settings of a file in conf/
 *   settings_print values DAEMON [ARGUMENT]...               what a daemon makes of its arguments
 *
 * DAEMON is proxy, dashboard or server.
 */
#include <stdlib.h>

#include "common/settings/help.h"
#include "common/settings/startup.h"
#include "common/settings/value.h"

static void print_table(unsigned scopes)
{
    puts("| name | default | values | meaning |\n|---|---|---|---|");
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        const struct setting_definition *setting = &setting_table[id];
        /* One that is the cluster's and a daemon's too is in both tables. */
        if ((setting->scopes & (scopes == SCOPE_CLUSTER ? scopes : ~(unsigned)SCOPE_CLUSTER)) !=
            scopes)
            continue;
        char *allowed = setting_value_describe(id);
        printf("| `%s` | ", setting->name);
        printf(*setting->default_text ? "`%s`" : "none", setting->default_text);
        printf(" | %s | %s |\n", allowed, setting->help);
        free(allowed);
    }
}

static void print_sample(enum setting_scope scope)
{
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        const struct setting_definition *setting = &setting_table[id];
        if (!setting_in_scope(id, scope))
            continue;
        putchar('\n');
        settings_help_explain(stdout, id, "# ");
        if (*setting->default_text)
            printf("%s %s\n", setting->name, setting->default_text);
    }
}

static int print_values(enum setting_scope scope, int argc, char **argv)
{
    int status;
    struct settings *settings = startup_read_settings(scope, argc, argv, &status);
    if (!settings)
        return status;
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (setting_is_secret(id) || settings_is_default(settings, id))
            continue;
        if (!setting_table[id].repeatable)
            printf("%s %s\n", setting_name(id), settings_text(settings, id));
        for (size_t i = 0; i < settings_item_count(settings, id); i++)
            printf("%s %s\n", setting_name(id), settings_item(settings, id, i));
    }
    settings_free(settings);
    return EXIT_SUCCESS;
}

static unsigned scopes_named(const char *name)
{
    if (strcmp(name, "common") == 0)
        return SCOPE_PROXY | SCOPE_DASHBOARD | SCOPE_NODE;
    if (strcmp(name, "store") == 0)
        return SCOPE_PROXY | SCOPE_DASHBOARD;
    if (strcmp(name, "relay") == 0)
        return SCOPE_PROXY | SCOPE_NODE;
    if (strcmp(name, "server") == 0)
        return SCOPE_NODE;
    if (strcmp(name, "cluster") == 0)
        return SCOPE_CLUSTER;
    return strcmp(name, "proxy") == 0 ? SCOPE_PROXY : SCOPE_DASHBOARD;
}

int main(int argc, char **argv)
{
    if (argc < 3) {
        fputs("usage: settings_print table|sample|values SCOPE [ARGUMENT]...\n", stderr);
        return EXIT_FAILURE;
    }
    unsigned scopes = scopes_named(argv[2]);
    if (strcmp(argv[1], "values") == 0)
        return print_values(scopes, argc - 2, argv + 2);
    if (strcmp(argv[1], "table") == 0)
        print_table(scopes);
    else
        print_sample(scopes);
    return EXIT_SUCCESS;
}
