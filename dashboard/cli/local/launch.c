#include "dashboard/cli/local/launch.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/net/socket.h"
#include "common/process/spawn.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/store_choice.h"

/* From a node's folder. No path that it is given is absolute, so the directory can be moved. */
#define TOP "../../"

enum {
    /* A process that has just been killed lets go of its lock a moment before its port. */
    PORT_PATIENCE_MS = 500,
};

static char *find_program(const struct cluster *cluster, enum member_kind kind, struct error *error)
{
    static const char *const daemons[MEMBER_KIND_COUNT] = {
        [MEMBER_DASHBOARD] = "keyway-dashboard",
        [MEMBER_PROXY] = "keyway-proxy",
        [MEMBER_NODE] = "keyway-server",
    };
    if (kind != MEMBER_SERVER)
        return spawn_find_program(daemons[kind], "install it beside keyway (make install)", error);
    const char *name = settings_text(cluster->daemon_settings[MEMBER_NODE], SETTING_SERVER_PROGRAM);
    bool is_relative = *name != '/' && strchr(name, '/');
    char *path = is_relative ? memory_format("%s/%s", cluster->directory.path, name) : NULL;
    char *found = spawn_find_program(path ? path : name,
                                     "install it (on Debian: apt-get install redis-server)", error);
    free(path);
    return found;
}

static bool check_port(const struct cluster *cluster, struct member member, int port,
                       struct error *error)
{
    const char *kind = member_kind_name(member.kind);
    struct address address = manifest_address(port);
    int64_t deadline = clock_now_ms() + PORT_PATIENCE_MS;
    int listener;
    while ((listener = socket_listen(&address, error)) < 0) {
        if (errno != EADDRINUSE)
            return error_set(error, "cannot start a %s: %s", kind, error->text);
        if (clock_now_ms() > deadline) {
            bool is_new =
                !path_exists(directory_path(&cluster->directory, DIRECTORY_MANIFEST).text);
            return error_set(
                error, "cannot start a %s: port %d is already in use; stop what is using it%s",
                kind, port, is_new ? ", or choose other ports with --port-base" : "");
        }
        if (!interrupt_pause(error))
            return false;
    }
    close(listener);
    return true;
}

bool launch_check(const struct cluster *cluster, struct member member, struct error *error)
{
    char *program = find_program(cluster, member.kind, error);
    bool is_installed = program;
    free(program);
    return is_installed && check_port(cluster, member, member.port, error) &&
           (member.kind != MEMBER_NODE ||
            check_port(cluster, member, member.port + MANIFEST_BUS_OFFSET, error));
}

/* Takes `value` over. */
static void add_flag(struct command_line *line, enum setting_id id, char *value)
{
    command_line_add(line, memory_format("--%s=%s", setting_name(id), value));
    free(value);
}

static void add_settings(struct command_line *line, const struct settings *settings)
{
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        for (size_t i = 0; i < settings_item_count(settings, id); i++)
            add_flag(line, id, memory_copy_text(settings_item(settings, id, i)));
        if (settings_item_count(settings, id) == 0 && !settings_is_default(settings, id))
            add_flag(line, id, memory_copy_text(settings_text(settings, id)));
    }
}

static bool add_node_flags(struct command_line *line, const struct cluster *cluster,
                           struct member node, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    struct member server = member_server(node);
    char *program = find_program(cluster, MEMBER_SERVER, error);
    if (!program)
        return false;
    add_flag(line, SETTING_SERVER_PROGRAM, program);
    add_flag(line, SETTING_INITIAL_MODE, memory_copy_text("proxied"));
    add_flag(line, SETTING_CLUSTER_CONFIG_FILE,
             memory_format(TOP DIRECTORY_NODES "/%d/nodes.conf", node.port));
    add_flag(line, SETTING_SERVER_PORT, memory_format("%d", server.port));
    add_flag(line, SETTING_SERVER_LOG_FILE,
             memory_format(TOP DIRECTORY_LOG, member_kind_name(server.kind), server.port));
    if (path_exists(directory_path(directory, DIRECTORY_REDIS_SETTINGS).text))
        add_flag(line, SETTING_SERVER_CONFIG_FILE, memory_copy_text(TOP DIRECTORY_REDIS_SETTINGS));
    add_flag(line, SETTING_SERVER_SETTING, memory_copy_text("appendonly yes"));
    return path_make_folder(server_folder_node_path(directory, server.port).text, error);
}

bool launch_member(struct cluster *cluster, struct member member, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    const struct manifest *manifest = &cluster->manifest;
    char *program = find_program(cluster, member.kind, error);
    if (!program)
        return false;
    bool is_node = member.kind == MEMBER_NODE;
    struct command_line line = {0};
    command_line_add(&line, program);
    if (member.kind == MEMBER_DASHBOARD && !*manifest->cluster_id)
        command_line_add(&line, memory_copy_text(DIRECTORY_INITIAL));
    else if (!is_node && store_choice_is_zookeeper(directory))
        command_line_add(&line, memory_copy_text(DIRECTORY_STORE_SETTINGS));
    add_settings(&line, cluster->daemon_settings[member.kind]);
    if (member.kind == MEMBER_PROXY && manifest->threads)
        add_flag(&line, SETTING_THREADS, memory_format("%d", manifest->threads));
    if (!is_node && !store_choice_is_zookeeper(directory))
        add_flag(&line, SETTING_STORE_DIR, memory_copy_text(DIRECTORY_STORE));
    add_flag(&line, SETTING_BIND, memory_copy_text(MANIFEST_HOST));
    command_line_add(&line, memory_format("--port=%d", member.port));

    struct path folder = is_node ? server_folder_path(directory, member_server(member).port)
                                 : directory_path(directory, ".");
    bool started =
        (!is_node || add_node_flags(&line, cluster, member, error)) &&
        process_set_spawn(&cluster->processes, directory, member, folder.text, &line, error);
    command_line_clear(&line);
    return started;
}
