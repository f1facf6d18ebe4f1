#include "proxy/cluster/seeds.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/settings/value.h"

static bool read_addresses(struct seeds *seeds, const char *text, struct error *error)
{
    char *list = memory_copy_text(text), *rest = list;
    bool is_valid = true;
    for (char *item; is_valid && (item = strsep(&rest, ", \t"));) {
        if (!*item)
            continue;
        seeds->addresses =
            memory_resize(seeds->addresses, seeds->count + 1, sizeof(*seeds->addresses));
        is_valid = address_parse(&seeds->addresses[seeds->count++], item, error) ||
                   error_set(error, "cluster-seeds: %s", error->text);
    }
    free(list);
    return is_valid &&
           (seeds->count > 0 || error_set(error, "cluster-seeds: give at least one HOST:PORT"));
}

static bool apply_setting(struct settings *cluster, struct slice line, struct error *error)
{
    char *name = NULL, *value = NULL;
    bool is_valid = setting_value_next_word(&line, &name, error) &&
                    setting_value_next_word(&line, &value, error) &&
                    settings_set(cluster, name ? name : "", value ? value : "", error);
    free(name);
    free(value);
    return is_valid;
}

static bool make_topology(struct seeds *seeds, const struct settings *settings, struct error *error)
{
    struct topology *topology = seeds->topology = topology_new();
    topology->mode = TOPOLOGY_NATIVE;
    /* All such proxies must find each other's notes on the nodes. */
    memset(topology->cluster_id, '0', sizeof(topology->cluster_id) - 1);
    for (size_t index = 0; index < settings_item_count(settings, SETTING_INITIAL_SETTING); index++)
        if (!apply_setting(topology->settings,
                           slice_of(settings_item(settings, SETTING_INITIAL_SETTING, index)),
                           error))
            return false;
    return settings_is_default(topology->settings, SETTING_SHARDED_DATABASES) ||
           error_set(error, "with cluster-seeds there is only database 0, which is sharded; leave "
                            "sharded-databases out of initial-setting");
}

bool seeds_read(struct seeds *seeds, const struct settings *settings, struct error *error)
{
    *seeds = (struct seeds){0};
    const char *list = settings_text(settings, SETTING_CLUSTER_SEEDS);
    if (!*list)
        return true;
    if (*settings_text(settings, SETTING_STORE_DIR) || *settings_text(settings, SETTING_ZOOKEEPER))
        return error_set(error, "cluster-seeds and a store are both set; give only one of "
                                "cluster-seeds, store-dir and zookeeper");
    if (read_addresses(seeds, list, error) && make_topology(seeds, settings, error))
        return true;
    seeds_clear(seeds);
    return false;
}

void seeds_clear(struct seeds *seeds)
{
    free(seeds->addresses);
    topology_release(seeds->topology);
    *seeds = (struct seeds){0};
}
