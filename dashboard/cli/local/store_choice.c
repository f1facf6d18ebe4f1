#include "dashboard/cli/local/store_choice.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "common/settings/file.h"
#include "common/words.h"
#include "coord/store_wait.h"
#include "dashboard/cli/terminal.h"

static const enum setting_id chosen[] = {SETTING_ZOOKEEPER, SETTING_CLUSTER_NAME,
                                         SETTING_ZOOKEEPER_AUTH};

bool store_choice_is_zookeeper(const struct directory *directory)
{
    return path_exists(directory_path(directory, DIRECTORY_STORE_SETTINGS).text);
}

struct settings *store_choice_read(const struct directory *directory, struct error *error)
{
    struct settings *settings = settings_new(SCOPE_DASHBOARD);
    if (store_choice_is_zookeeper(directory)
            ? settings_file_read(settings, SCOPE_DASHBOARD,
                                 directory_path(directory, DIRECTORY_STORE_SETTINGS).text, error)
            : settings_set(settings, setting_name(SETTING_STORE_DIR),
                           directory_path(directory, DIRECTORY_STORE).text, error))
        return settings;
    settings_free(settings);
    return NULL;
}

bool store_choice_apply(struct settings *settings, const struct arguments *arguments,
                        struct error *error)
{
    const char *values[ARRAY_LENGTH(chosen)] = {arguments->options[OPTION_ZOOKEEPER],
                                                arguments->options[OPTION_CLUSTER_NAME],
                                                getenv(STORE_CHOICE_AUTH_VARIABLE)};
    if (!values[0])
        return !values[1] || error_set(error, "--cluster-name needs --zookeeper");
    settings_reset(settings, SETTING_STORE_DIR);
    for (size_t i = 0; i < ARRAY_LENGTH(chosen); i++) {
        if (values[i] && *values[i] &&
            !settings_set(settings, setting_name(chosen[i]), values[i], error))
            return false;
    }
    return true;
}

static void print_lines(FILE *stream, const struct settings *settings)
{
    for (size_t i = 0; i < ARRAY_LENGTH(chosen); i++) {
        char *value = words_quote(slice_of(settings_text(settings, chosen[i])));
        fprintf(stream, "%s %s\n", setting_name(chosen[i]), value);
        free(value);
    }
}

bool store_choice_print(FILE *stream, const struct directory *directory, struct error *error)
{
    if (!store_choice_is_zookeeper(directory))
        return true;
    struct settings *settings = store_choice_read(directory, error);
    if (!settings)
        return false;
    print_lines(stream, settings);
    settings_free(settings);
    return true;
}

static bool record(const struct directory *directory, const struct settings *settings,
                   struct error *error)
{
    char *text;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    fputs("# Where this cluster's topology is. Written by keyway up, in format 1.\n", stream);
    print_lines(stream, settings);
    fclose(stream);
    bool written = atomic_file_write(directory_path(directory, DIRECTORY_STORE_SETTINGS).text,
                                     (struct slice){memory_require(text), length}, error);
    free(text);
    return written;
}

static bool check_empty(const struct settings *settings, struct error *error)
{
    bool absent;
    struct topology *topology = store_wait_fetch(settings, &absent, error);
    if (topology)
        error_format(error,
                     "ZooKeeper already holds a cluster named %s; choose another --cluster-name",
                     settings_text(settings, SETTING_CLUSTER_NAME));
    topology_release(topology);
    return absent;
}

/* Random, since a directory can be moved and its path can be used again. */
static bool invent_name(struct settings *settings, struct error *error)
{
    struct topology *fresh = topology_new();
    char *name = memory_format("up-%.12s", fresh->cluster_id);
    bool valid = settings_set(settings, setting_name(SETTING_CLUSTER_NAME), name, error);
    free(name);
    topology_release(fresh);
    return valid;
}

bool store_choice_make(const struct directory *directory, const struct arguments *arguments,
                       struct error *error)
{
    struct settings *settings = store_choice_read(directory, error);
    bool made = settings &&
                (store_choice_is_zookeeper(directory) || invent_name(settings, error)) &&
                store_choice_apply(settings, arguments, error) &&
                (!*settings_text(settings, SETTING_ZOOKEEPER) ||
                 (check_empty(settings, error) && record(directory, settings, error)));
    settings_free(settings);
    return made;
}

static bool check_successor(const struct cluster *cluster, const struct settings *current,
                            const struct settings *wanted, struct error *error)
{
    bool absent, valid = false;
    struct topology *next = store_wait_fetch(wanted, &absent, error);
    if (!next && absent)
        error_format(error, "%s; copy it there with keyway topology export and load", error->text);
    if (!next)
        return false;
    /* The old store may be gone for good, which is a reason to change. */
    struct error ignored;
    struct topology *old = store_wait_fetch(current, &absent, &ignored);
    if (strcmp(next->cluster_id, cluster->manifest.cluster_id) != 0)
        error_format(error, "that store holds another cluster's topology");
    else if (old && strcmp(old->cluster_id, next->cluster_id) == 0 && old->epoch > next->epoch)
        error_format(error,
                     "that store has epoch %" PRIu64 ", but the cluster has reached %" PRIu64
                     "; export again, and load under another --cluster-name",
                     next->epoch, old->epoch);
    else
        valid = true;
    topology_release(old);
    topology_release(next);
    return valid;
}

static bool check_stopped(struct cluster *cluster, struct error *error)
{
    for (size_t i = 0; i < cluster->processes.count; i++) {
        struct process *process = &cluster->processes.items[i];
        if (member_uses_store(process->member) && process_is_running(process))
            return error_set(error, "to change its store, first run: %s down --dir %s",
                             terminal_program(), cluster->directory.shell_word);
    }
    return cluster_is_formed(cluster) ||
           error_set(error, "leave the option out, or use another directory");
}

/* Left in place, it would come back into use, out of date, if the choice were lost. */
static bool retire_file(const struct directory *directory, struct error *error)
{
    struct path path = directory_path(directory, DIRECTORY_TOPOLOGY);
    return rename(path.text, directory_path(directory, DIRECTORY_TOPOLOGY ".old").text) == 0 ||
           errno == ENOENT || error_set(error, "cannot rename %s: %s", path.text, strerror(errno));
}

static bool change(struct cluster *cluster, const struct settings *current,
                   const struct settings *wanted, struct error *error)
{
    bool same = true;
    for (size_t i = 0; i < ARRAY_LENGTH(chosen); i++)
        same &= strcmp(settings_text(current, chosen[i]), settings_text(wanted, chosen[i])) == 0;
    if (same)
        return true;
    if (!check_stopped(cluster, error) || !check_successor(cluster, current, wanted, error))
        return error_set(error, "--zookeeper is not the store of the cluster in %s: %s",
                         cluster->directory.path, error->text);
    return record(&cluster->directory, wanted, error) && retire_file(&cluster->directory, error);
}

bool store_choice_change(struct cluster *cluster, const struct arguments *arguments,
                         struct error *error)
{
    struct settings *current = store_choice_read(&cluster->directory, error);
    if (!current)
        return false;
    struct settings *wanted = settings_copy(current);
    bool done =
        store_choice_apply(wanted, arguments, error) && change(cluster, current, wanted, error);
    settings_free(wanted);
    settings_free(current);
    return done;
}

struct topology *store_choice_topology(const struct cluster *cluster, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    bool absent, remote = store_choice_is_zookeeper(directory);
    struct topology *topology = directory_fetch_topology(directory, &absent, error);
    if (!topology && !remote)
        error_format(error, "%s; restore it, since only it says which server has which keys",
                     error->text);
    else if (!topology && absent)
        error_format(error,
                     "%s; only it says which server has which keys, so restore ZooKeeper's data, "
                     "or a backup with: %s topology load FILE --dir %s",
                     error->text, terminal_program(), directory->shell_word);
    if (!topology || strcmp(topology->cluster_id, cluster->manifest.cluster_id) == 0)
        return topology;
    error_format(
        error, "%s%s and %s belong to different clusters; restore the right one",
        remote ? "the topology named in " : "",
        directory_path(directory, "%s", remote ? DIRECTORY_STORE_SETTINGS : DIRECTORY_TOPOLOGY)
            .text,
        directory_path(directory, DIRECTORY_MANIFEST).text);
    topology_release(topology);
    return NULL;
}
