#include "dashboard/cli/local/launch.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/net/socket.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/redis_settings.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/store_choice.h"

enum {
    WORD_LIMIT = 48 + SETTING_COUNT,
    /* A process that has just been killed lets go of its lock a moment before its port. */
    PORT_PATIENCE_MS = 500,
};

static const char *const programs[MEMBER_KIND_COUNT] = {
    [MEMBER_SERVER] = "redis-server",
    [MEMBER_DASHBOARD] = "keyway-dashboard",
    [MEMBER_PROXY] = "keyway-proxy",
};

struct command_line {
    const char *words[WORD_LIMIT];
    size_t count;
    char *flags[SETTING_COUNT]; /* those of the words that it owns */
};

/* The program's own name is left unresolved: redis-server is a link, and acts on its name. */
static bool find_in(const char *folder, const char *name, struct path *found)
{
    char *absolute = realpath(*folder ? folder : ".", NULL);
    struct stat file;
    bool usable = absolute &&
                  snprintf(found->text, sizeof(found->text), "%s/%s", absolute, name) < PATH_MAX &&
                  stat(found->text, &file) == 0 && S_ISREG(file.st_mode) &&
                  access(found->text, X_OK) == 0;
    free(absolute);
    return usable;
}

static bool find_program(enum member_kind kind, struct path *found, struct error *error)
{
    char own[PATH_MAX] = "";
    if (readlink("/proc/self/exe", own, sizeof(own) - 1) > 0) {
        *strrchr(own, '/') = '\0';
        if (find_in(own, programs[kind], found))
            return true;
    }

    const char *search_path = getenv("PATH");
    char *folders = memory_copy_text(search_path ? search_path : "/usr/local/bin:/usr/bin:/bin");
    bool usable = false;
    for (char *rest = folders; rest && !usable;)
        usable = find_in(strsep(&rest, ":"), programs[kind], found);
    free(folders);
    return usable ||
           error_set(error, "cannot find %s in %s or on PATH; %s", programs[kind], own,
                     kind == MEMBER_SERVER ? "install it (on Debian: apt-get install redis-server)"
                                           : "install it beside keyway (make install)");
}

static bool refuse_port(const struct cluster *cluster, struct member member, struct error *error)
{
    bool is_new = !path_exists(directory_path(&cluster->directory, DIRECTORY_MANIFEST).text);
    return error_set(error, "cannot start a %s: port %d is already in use; stop what is using it%s",
                     member_kind_name(member.kind), member.port,
                     is_new ? ", or choose other ports with --port-base" : "");
}

bool launch_check(const struct cluster *cluster, struct member member, struct error *error)
{
    struct path program;
    if (!find_program(member.kind, &program, error))
        return false;

    struct address address = manifest_address(member.port);
    int64_t deadline = clock_now_ms() + PORT_PATIENCE_MS;
    int listener;
    while ((listener = socket_listen(&address, error)) < 0) {
        if (errno != EADDRINUSE)
            return error_set(error, "cannot start a %s: %s", member_kind_name(member.kind),
                             error->text);
        if (clock_now_ms() > deadline)
            return refuse_port(cluster, member, error);
        if (!interrupt_pause(error))
            return false;
    }
    close(listener);
    return true;
}

static void add(struct command_line *line, const char *word)
{
    assert(line->count + 1 < WORD_LIMIT);
    line->words[line->count++] = word;
}

static void add_option(struct command_line *line, const char *name, const char *value)
{
    add(line, name);
    add(line, value);
}

static void add_settings(struct command_line *line, const struct settings *settings)
{
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (settings_is_default(settings, id))
            continue;
        line->flags[id] = memory_format("--%s=%s", setting_name(id), settings_text(settings, id));
        add(line, line->flags[id]);
    }
}

static void add_server_options(struct command_line *line, const struct cluster *cluster,
                               bool sealed)
{
    add_option(line, "--save", "");
    /* With `everysec`, Redis holds answered writes in memory while an fsync is running, and a
     * killed server loses them. With `no`, each is in the kernel before it is answered. */
    add_option(line, "--appendfsync", "no");
    add_option(line, "--repl-diskless-sync-delay", "0");
    /* One connection carries the messages of all of a proxy worker's subscribers. */
    add_option(line, "--client-output-buffer-limit", "pubsub 1gb 0 0");
    /* The operator's file overrides what is above, and not what is below. */
    if (*cluster->redis_settings)
        add_option(line, "--include", "../../" REDIS_SETTINGS_COPY);
    add_option(line, "--daemonize", "no");
    add_option(line, "--logfile", "");
    add_option(line, "--appendonly", "yes");
    add_option(line, "--appenddirname", SERVER_FOLDER_APPEND_DIR);
    add_option(line, "--appendfilename", SERVER_FOLDER_APPEND_FILE);
    /* Redis takes a damaged length for a torn end, and would cut off all that follows it. */
    add_option(line, "--aof-load-truncated", sealed ? "no" : "yes");
    /* It takes no write and feeds no replica until it has been given its role. */
    add_option(line, "--replicaof", MANIFEST_HOST);
    add(line, "0");
}

bool launch_member(struct cluster *cluster, struct member member, bool sealed, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    const struct manifest *manifest = &cluster->manifest;
    struct path program;
    if (!find_program(member.kind, &program, error))
        return false;
    char port[sizeof("65535")], threads[sizeof("65535")];
    snprintf(port, sizeof(port), "%u", (uint16_t)member.port);
    snprintf(threads, sizeof(threads), "%u", (uint16_t)manifest->threads);

    struct command_line line = {.words = {program.text}, .count = 1};
    struct path folder = directory_path(directory, ".");
    if (member.kind == MEMBER_DASHBOARD && !*manifest->cluster_id)
        add(&line, DIRECTORY_INITIAL);
    else if (member.kind != MEMBER_SERVER && store_choice_is_zookeeper(directory))
        add(&line, DIRECTORY_STORE_SETTINGS);
    if (member.kind != MEMBER_SERVER)
        add_settings(&line, cluster->daemon_settings[member.kind]);
    if (member.kind == MEMBER_PROXY && manifest->threads)
        add_option(&line, "--threads", threads);
    if (member.kind == MEMBER_SERVER) {
        folder = server_folder_path(directory, member.port);
        add_server_options(&line, cluster, sealed);
        add_option(&line, "--dir", folder.text);
    } else if (!store_choice_is_zookeeper(directory)) {
        add_option(&line, "--store-dir", DIRECTORY_STORE);
    }
    add_option(&line, "--bind", MANIFEST_HOST);
    add_option(&line, "--port", port);
    bool started =
        process_set_spawn(&cluster->processes, directory, member, folder.text, line.words, error);
    for (enum setting_id id = 0; id < SETTING_COUNT; id++)
        free(line.flags[id]);
    return started;
}
