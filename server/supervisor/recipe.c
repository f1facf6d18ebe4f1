#include "server/supervisor/recipe.h"

#include <stdlib.h>

#include "common/atomic_file.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/redis/config_file.h"
#include "common/redis/data_folder.h"
#include "common/settings/value.h"

#define FILE_COPY "included.conf"
#define LOOPBACK "127.0.0.1"

enum {
    PORT_OFFSET = 50 /* from a server's usual port to its node's */
};

static bool choose_addresses(struct recipe *recipe, struct error *error)
{
    int64_t node_port = settings_number(recipe->settings, SETTING_NODE_PORT);
    int64_t port = settings_number(recipe->settings, SETTING_SERVER_PORT);
    const char *host = settings_text(recipe->settings, SETTING_SERVER_BIND);
    if (port == 0 && node_port <= PORT_OFFSET)
        return error_set(error, "set server-port, since port minus %d is no port", PORT_OFFSET);
    if (port == 0)
        port = node_port - PORT_OFFSET;
    if (!address_from_parts(&recipe->listen, host, port, error))
        return false;
    if (strcmp(host, "0.0.0.0") == 0)
        host = LOOPBACK;
    else if (strcmp(host, "::") == 0)
        host = "::1";
    return address_from_parts(&recipe->address, host, port, error);
}

/* Keeps the old path if the new one cannot be found. */
static void relocate(char **path, const char *name)
{
    char *found = realpath(name, NULL);
    if (!found)
        return;
    free(*path);
    *path = found;
}

void recipe_locate(struct recipe *recipe)
{
    const char *log = settings_text(recipe->settings, SETTING_SERVER_LOG_FILE);
    relocate(&recipe->folder, settings_text(recipe->settings, SETTING_NODE_DIR));
    free(recipe->lock_path);
    free(recipe->log_path);
    recipe->lock_path = memory_format("%s/" DATA_FOLDER_SERVER_LOCK, recipe->folder);
    recipe->log_path =
        *log == '/' ? memory_copy_text(log) : memory_format("%s/%s", recipe->folder, log);
    relocate(&recipe->log_path, recipe->log_path);
}

bool recipe_init(struct recipe *recipe, const struct settings *settings, char *folder,
                 struct error *error)
{
    *recipe = (struct recipe){.settings = settings};
    recipe->folder = folder;
    recipe->file_path = memory_copy_text(settings_text(settings, SETTING_SERVER_CONFIG_FILE));
    return choose_addresses(recipe, error);
}

void recipe_clear(struct recipe *recipe)
{
    free(recipe->folder);
    free(recipe->lock_path);
    free(recipe->log_path);
    free(recipe->program);
    free(recipe->file_path);
    free(recipe->file_lines);
}

static void warn(const char *warning)
{
    log_warning("%s", warning);
}

/* A file that has gone wrong since the node started must not keep a server down. */
static bool read_file(struct recipe *recipe, struct error *error)
{
    relocate(&recipe->file_path, settings_text(recipe->settings, SETTING_SERVER_CONFIG_FILE));
    char *lines = *recipe->file_path ? config_file_read(recipe->file_path, warn, error)
                                     : memory_copy_text("");
    if (lines) {
        free(recipe->file_lines);
        recipe->file_lines = lines;
    } else if (recipe->file_lines) {
        log_warning("%s; the server gets the lines that it had before", error->text);
    }
    return recipe->file_lines;
}

bool recipe_read(struct recipe *recipe, struct error *error)
{
    const struct settings *settings = recipe->settings;
    free(recipe->program);
    recipe->program = spawn_find_program(
        settings_text(settings, SETTING_SERVER_PROGRAM),
        "install it (on Debian: apt-get install redis-server), or set server-program", error);
    if (!recipe->program)
        return false;

    recipe_locate(recipe);
    if (!read_file(recipe, error))
        return false;
    bool append_only = config_file_says_yes(slice_of(recipe->file_lines), "appendonly", true);
    for (size_t i = 0; i < settings_item_count(settings, SETTING_SERVER_SETTING); i++) {
        struct slice line = slice_of(settings_item(settings, SETTING_SERVER_SETTING, i));
        if (!config_file_check_line(setting_name(SETTING_SERVER_SETTING), line, warn, error))
            return false;
        append_only = config_file_says_yes(line, "appendonly", append_only);
    }
    recipe->keeps_append_only = append_only;
    return true;
}

static void add_option(struct command_line *command, const char *name, const char *value)
{
    command_line_add(command, memory_format("--%s", name));
    command_line_add(command, memory_copy_text(value));
}

static void add_line(struct command_line *command, struct slice line)
{
    struct error ignored;
    char *word;
    for (bool is_name = true; setting_value_next_word(&line, &word, &ignored) && word;
         is_name = false) {
        command_line_add(command, memory_format("%s%s", is_name ? "--" : "", word));
        free(word);
    }
}

static void add_defaults(struct command_line *command, const struct recipe *recipe)
{
    add_option(command, "save", "");
    add_option(command, "appendonly", "yes");
    /* With `everysec`, Redis holds answered writes in memory while an fsync is running, and a
     * killed server loses them. With `no`, each is in the kernel before it is answered. */
    add_option(command, "appendfsync", "no");
    add_option(command, "repl-diskless-sync-delay", "0");
    /* One connection carries the messages of all of a proxy worker's subscribers. */
    add_option(command, "client-output-buffer-limit", "pubsub 1gb 0 0");
    /* Or it would refuse everyone who comes to the address that the operator chose. */
    if (!settings_is_default(recipe->settings, SETTING_SERVER_BIND))
        add_option(command, "protected-mode", "no");
}

static void add_fixed(struct command_line *command, const struct recipe *recipe, bool is_sealed)
{
    add_option(command, "daemonize", "no");
    add_option(command, "logfile", "");
    add_option(command, "appenddirname", DATA_FOLDER_APPEND_DIR);
    add_option(command, "appendfilename", DATA_FOLDER_APPEND_FILE);
    /* Redis takes a damaged length for a torn end, and would cut off all that follows it. */
    add_option(command, "aof-load-truncated", is_sealed ? "no" : "yes");
    /* It takes no write and feeds no replica until it has been given its role. */
    add_line(command, slice_of("replicaof " LOOPBACK " 0"));
    add_option(command, "dir", recipe->folder);
    add_option(command, "bind", recipe->listen.host);
    command_line_add(command, memory_copy_text("--port"));
    command_line_add(command, memory_format("%u", recipe->listen.port));
}

bool recipe_command(const struct recipe *recipe, bool is_sealed, struct command_line *command,
                    struct error *error)
{
    char *copy = memory_format("%s/" FILE_COPY, recipe->folder);
    bool is_copied =
        !*recipe->file_lines || atomic_file_write(copy, slice_of(recipe->file_lines), error);
    free(copy);
    if (!is_copied)
        return false;

    command_line_add(command, memory_copy_text(recipe->program));
    add_defaults(command, recipe);
    if (*recipe->file_lines)
        add_option(command, "include", FILE_COPY);
    for (size_t i = 0; i < settings_item_count(recipe->settings, SETTING_SERVER_SETTING); i++)
        add_line(command, slice_of(settings_item(recipe->settings, SETTING_SERVER_SETTING, i)));
    add_fixed(command, recipe, is_sealed);
    return true;
}

void recipe_explain(const struct recipe *recipe, const struct exit_cause *cause,
                    struct error *error)
{
    /* Redis counts lines anew in an included file, and does not say which it was reading. */
    struct slice rest = slice_of(recipe->file_lines), line = {0};
    for (long number = 0; number < cause->wrong_line; number++)
        line = slice_take_until(&rest, '\n');
    if (line.length > 0 &&
        memmem(line.data, line.length, cause->wrong_name, strlen(cause->wrong_name)))
        error_format(error, "%s:%ld: redis-server refuses this line: %s", recipe->file_path,
                     cause->wrong_line, cause->line);
    else if (cause->wrong_line)
        error_format(error, "redis-server refuses the server-setting %s: %s", cause->wrong_name,
                     cause->line);
    else
        error_format(error, "the server on port %u %s; see %s; its data is in %s",
                     recipe->listen.port, cause->how, recipe->log_path, recipe->folder);
}
