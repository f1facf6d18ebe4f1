#include "dashboard/cli/local/daemon_settings.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/settings/file.h"
#include "common/settings/table.h"

/* Their defaults are let through, so that a sample from conf/ can be copied as it is. */
static bool check_left_to_up(const struct settings *settings, struct error *error)
{
    static const enum setting_id chosen[] = {SETTING_BIND,
                                             SETTING_ANNOUNCE_HOST,
                                             SETTING_STORE_DIR,
                                             SETTING_PROXY_PORT,
                                             SETTING_DASHBOARD_PORT,
                                             SETTING_INITIAL_GROUP,
                                             SETTING_INITIAL_SETTING,
                                             SETTING_ZOOKEEPER,
                                             SETTING_CLUSTER_NAME,
                                             SETTING_ZOOKEEPER_AUTH,
                                             SETTING_CLUSTER_SEEDS,
                                             SETTING_NODE_PORT,
                                             SETTING_NODE_DIR,
                                             SETTING_INITIAL_MODE,
                                             SETTING_SERVER_CONFIG_FILE,
                                             SETTING_SERVER_BIND,
                                             SETTING_SERVER_PORT,
                                             SETTING_SERVER_LOG_FILE,
                                             SETTING_ATTACH,
                                             SETTING_CLUSTER_PORT,
                                             SETTING_CLUSTER_CONFIG_FILE,
                                             SETTING_CLUSTER_ANNOUNCE_IP,
                                             SETTING_CLUSTER_ANNOUNCE_PORT,
                                             SETTING_CLUSTER_ANNOUNCE_BUS_PORT,
                                             SETTING_METRICS_PORT};
    if (!settings_is_default(settings, SETTING_CLUSTER_NODE_TIMEOUT))
        return error_set(error,
                         "cluster-node-timeout is a setting of the whole cluster; remove the "
                         "line, and use keyway config set or --set");
    for (size_t i = 0; i < ARRAY_LENGTH(chosen); i++) {
        if (!settings_is_default(settings, chosen[i]))
            return error_set(error, "%s is chosen by keyway up; remove the line",
                             setting_name(chosen[i]));
    }
    return true;
}

struct settings *daemon_settings_read(const struct directory *directory, enum member_kind kind,
                                      struct error *error)
{
    static const enum setting_scope scopes[MEMBER_KIND_COUNT] = {[MEMBER_DASHBOARD] =
                                                                     SCOPE_DASHBOARD,
                                                                 [MEMBER_PROXY] = SCOPE_PROXY,
                                                                 [MEMBER_NODE] = SCOPE_NODE};
    enum setting_scope scope = scopes[kind];
    struct path path = directory_path(directory, "%s.conf", setting_scope_program(scope));
    struct settings *settings = settings_new(scope);
    if (!path_exists(path.text) ||
        settings_file_read_checked(settings, scope, path.text, check_left_to_up, error))
        return settings;
    settings_free(settings);
    return NULL;
}

int64_t daemon_settings_drain_ms(const struct process *proxy)
{
    const char *name = setting_name(SETTING_DRAIN_TIMEOUT_MS);
    struct settings *settings = settings_new(SCOPE_PROXY);
    char *flag = memory_format("--%s=", name);
    char *path = memory_format("/proc/%d/cmdline", proxy->pid);
    FILE *words = fopen(path, "re");
    char *word = NULL;
    size_t room = 0;
    struct error ignored;
    while (words && getdelim(&word, &room, '\0', words) > 0) {
        if (strncmp(word, flag, strlen(flag)) == 0)
            settings_set(settings, name, word + strlen(flag), &ignored);
    }
    int64_t drain_ms = settings_number(settings, SETTING_DRAIN_TIMEOUT_MS);
    if (words)
        fclose(words);
    free(word);
    free(path);
    free(flag);
    settings_free(settings);
    return drain_ms;
}
