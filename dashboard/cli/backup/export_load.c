/* keyway topology export and load. They talk to the store, and so need no dashboard. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "common/atomic_file.h"
#include "common/text_file.h"
#include "coord/store_wait.h"
#include "dashboard/cli/backup/evidence.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/local/store_choice.h"
#include "dashboard/cli/terminal.h"

static struct settings *read_directory(const char *path, struct manifest *manifest,
                                       struct error *error)
{
    struct directory directory;
    struct settings *settings = directory_open(&directory, path, error) &&
                                        directory_read_manifest(&directory, manifest, error)
                                    ? store_choice_read(&directory, error)
                                    : NULL;
    directory_close(&directory);
    return settings;
}

/* `manifest` stays empty unless the store is a directory's. */
static struct store *open_store(const struct arguments *arguments, struct manifest *manifest,
                                struct error *error)
{
    const char *directory = arguments->options[OPTION_DIR];
    const char *files = arguments->options[OPTION_STORE_DIR];
    *manifest = (struct manifest){0};
    if (!!directory + !!files + !!arguments->options[OPTION_ZOOKEEPER] != 1) {
        error_format(error, "name the store with one of --dir, --store-dir and --zookeeper");
        return NULL;
    }
    struct settings *settings =
        directory ? read_directory(directory, manifest, error) : settings_new(SCOPE_DASHBOARD);
    bool valid = settings && store_choice_apply(settings, arguments, error) &&
                 (!files || settings_set(settings, setting_name(SETTING_STORE_DIR), files, error));
    struct store *store = valid ? store_wait_open(settings, error) : NULL;
    settings_free(settings);
    return store;
}

static bool write_backup(const struct topology *topology, const char *path, struct error *error)
{
    struct stat status;
    if (path && lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return error_set(error, "%s is not a regular file; leave it out to use standard output",
                         path);
    if (path && path_exists(path) && topology->move_count > 0)
        return error_set(error,
                         "slots are moving, so a backup could not be loaded as it is, and %s is "
                         "kept; export again when they have finished, or to a new file",
                         path);
    char *document = topology_serialise(topology, error);
    if (!document)
        return false;
    bool written = path ? atomic_file_write(path, slice_of(document), error)
                        : (fputs(document, stdout), terminal_flush(error));
    free(document);
    if (written && path)
        terminal_line(stdout, "Wrote epoch %" PRIu64 " to %s.", topology->epoch, path);
    if (written && topology->move_count > 0)
        terminal_line(stderr, "keyway: slots are moving, so this backup cannot be loaded as it is; "
                              "export again when they have finished");
    return written;
}

bool run_topology_export(const struct arguments *arguments, struct error *error)
{
    const char *files = arguments->options[OPTION_STORE_DIR];
    if (files && !path_exists(files))
        return error_set(error, "there is no store at %s", files);
    struct manifest manifest;
    struct store *store = open_store(arguments, &manifest, error);
    if (!store)
        return false;
    bool absent;
    struct topology *topology = store_wait_read(store, &absent, error);
    store_wait_close(store);
    const char *path = arguments->word_count ? arguments->words[0] : "-";
    bool written = topology && write_backup(topology, strcmp(path, "-") ? path : NULL, error);
    topology_release(topology);
    return written;
}

static struct topology *read_backup(const char *path, struct error *error)
{
    char *text;
    size_t length;
    if (!text_file_read(path, STORE_DOCUMENT_LIMIT, &text, &length, error))
        return NULL;
    struct topology *backup = topology_parse((struct slice){text, length}, error);
    free(text);
    if (!backup) {
        error_format(error, "cannot use %s: %s", path, error->text);
    } else if (backup->move_count > 0) {
        error_format(error,
                     "%s was exported while slots were moving. If they have moved on since, "
                     "resuming would delete live keys. Export again when no move is open, or give "
                     "each moving slot to the group that has its keys and empty \"moves\"",
                     path);
        topology_release(backup);
        return NULL;
    }
    return backup;
}

static bool check_empty(struct store *store, struct error *error)
{
    bool absent;
    struct topology *present = store_wait_read(store, &absent, error);
    if (present)
        error_format(error,
                     "%s already holds a topology, at epoch %" PRIu64 "; load into an empty store",
                     store_location(store), present->epoch);
    topology_release(present);
    return absent;
}

/* If forced, raises the epoch above those in use, or else no proxy would serve by it. */
static bool check_current(struct topology *backup, struct store *store, bool forced,
                          struct error *error)
{
    uint64_t newest;
    if (!store_wait_proxy_epoch(store, &newest, error))
        return false;
    struct evidence evidence;
    evidence_gather(&evidence, backup);
    if (*evidence.stranger.text)
        return error_set(error, "%s; check the servers' addresses in the backup",
                         evidence.stranger.text);
    if (*evidence.rival.text)
        return error_set(error,
                         "the backup is of %s mode, but %s. Load one that was exported since the "
                         "switch, or correct this one's mode, slots and servers and add --force",
                         topology_mode_name(backup->mode), evidence.rival.text);
    if (newest > backup->epoch && !*evidence.doubt.text)
        error_format(&evidence.doubt, "a proxy is using epoch %" PRIu64, newest);
    if (*evidence.doubt.text && !forced)
        return error_set(error,
                         "the backup, of epoch %" PRIu64 ", is out of date: %s. Keys that have "
                         "moved since could not be reached, and a later move would delete them. "
                         "Load a newer backup, or correct this one's slots and servers and add "
                         "--force",
                         backup->epoch, evidence.doubt.text);
    if (forced)
        backup->epoch = MAX(backup->epoch, MAX(newest, evidence.epoch)) + 1;
    if (evidence.unasked > 0)
        terminal_line(stderr,
                      "keyway: %zu of %zu masters did not answer, so the backup is not checked "
                      "against them; it is right only if no slot has moved since it was made",
                      evidence.unasked, backup->group_count);
    return true;
}

/* A replica may have fallen out of sync since, which leaves no trace on the servers. */
static void forget_standings(struct topology *backup)
{
    bool has_changed = topology_switch_is_open(backup);
    topology_abandon_switch(backup, "the topology was loaded from a backup");
    for (size_t i = 0; i < backup->group_count; i++) {
        struct topology_group *group = &backup->groups[i];
        has_changed |=
            group->failover != FAILOVER_NONE || topology_count_sync(group, SYNC_JOINING) > 0;
        topology_set_failover(backup, group, FAILOVER_NONE);
        for (size_t j = 0; j < group->server_count; j++)
            group->servers[j].sync = SYNC_NONE;
    }
    backup->epoch += has_changed;
}

static bool store_backup(struct topology *backup, struct store *store, struct error *error)
{
    forget_standings(backup);
    char *document = topology_serialise(backup, error);
    if (!document)
        return false;
    enum store_outcome outcome = store_wait_create(store, slice_of(document), error);
    free(document);
    if (outcome == STORE_UNKNOWN)
        return error_set(error, "the backup may or may not have been loaded, so try again: %s",
                         error->text);
    if (outcome == STORE_OK)
        terminal_line(stdout, "Loaded epoch %" PRIu64 " into %s.", backup->epoch,
                      store_location(store));
    return outcome == STORE_OK;
}

static bool check_owner(const struct topology *backup, const struct manifest *manifest,
                        struct error *error)
{
    return !*manifest->cluster_id || strcmp(manifest->cluster_id, backup->cluster_id) == 0 ||
           error_set(error, "the backup is of cluster %s, but the directory holds cluster %s",
                     backup->cluster_id, manifest->cluster_id);
}

bool run_topology_load(const struct arguments *arguments, struct error *error)
{
    struct manifest manifest;
    struct topology *backup = read_backup(arguments->words[0], error);
    struct store *store = backup ? open_store(arguments, &manifest, error) : NULL;
    bool loaded = store && check_owner(backup, &manifest, error) && check_empty(store, error) &&
                  check_current(backup, store, arguments->options[OPTION_FORCE], error) &&
                  store_backup(backup, store, error);
    if (store)
        store_wait_close(store);
    topology_release(backup);
    return loaded;
}
