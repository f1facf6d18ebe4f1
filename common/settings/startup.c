#include "common/settings/startup.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/settings/file.h"
#include "common/settings/help.h"
#include "common/settings/value.h"

static bool is_flag(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

static bool has_flag(int argc, char **argv, const char *long_form, const char *short_form)
{
    for (int i = 1; i < argc; i++) {
        /* A short form anywhere else could be a setting's value. */
        if (strcmp(argv[i], long_form) == 0 || (i == 1 && strcmp(argv[i], short_form) == 0))
            return true;
    }
    return false;
}

/* Reads `--name value` or `--name=value` at argv[*next], and steps past it. */
static bool take_flag(enum setting_scope scope, int argc, char **argv, int *next,
                      enum setting_id *id, const char **value, struct error *error)
{
    /* A stray word may be part of a secret, so it is named by its place. */
    if (!is_flag(argv[*next]))
        return error_set(error,
                         "argument %d is not a --name: the file comes first, and each flag takes "
                         "one argument, in quotes if it has several words",
                         *next);
    const char *flag = argv[(*next)++] + 2;
    const char *equals = strchrnul(flag, '=');
    char *name = memory_require(strndup(flag, equals - flag));
    bool found = setting_find(scope, name, id, error);
    free(name);
    if (!found)
        return false;

    if (!*equals && (*next == argc || is_flag(argv[*next]))) {
        char *allowed = setting_value_describe(*id);
        error_format(error, "--%s needs a value: %s", setting_name(*id), allowed);
        free(allowed);
        return false;
    }
    *value = *equals ? equals + 1 : argv[(*next)++];
    return true;
}

static bool apply_arguments(struct settings *settings, enum setting_scope scope, int argc,
                            char **argv, struct error *error)
{
    int next = 1;
    if (next < argc && argv[next][0] != '-' &&
        !settings_file_read(settings, scope, argv[next++], error))
        return false;

    bool groups_replaced = false;
    while (next < argc) {
        enum setting_id id;
        const char *value;
        if (!take_flag(scope, argc, argv, &next, &id, &value, error))
            return false;
        /* Groups are one list, which flags replace. Initial settings override one by one, so that
         * a flag for something else cannot drop the file's password. */
        if (id == SETTING_INITIAL_GROUP && !groups_replaced) {
            settings_reset(settings, id);
            groups_replaced = true;
        }
        if (!settings_set(settings, setting_name(id), value, error))
            return false;
    }
    return true;
}

struct settings *startup_read_settings(enum setting_scope scope, int argc, char **argv,
                                       int *exit_status)
{
    const char *program = setting_scope_program(scope);
    *exit_status = EXIT_SUCCESS;
    if (has_flag(argc, argv, "--help", "-h")) {
        settings_help_print(stdout, scope);
        return NULL;
    }
    if (has_flag(argc, argv, "--version", "-v")) {
        printf("%s %s\n", program, KEYWAY_VERSION);
        return NULL;
    }

    struct settings *settings = settings_new(scope);
    struct error error;
    if (!apply_arguments(settings, scope, argc, argv, &error) ||
        !log_open(settings_text(settings, SETTING_LOG_FILE),
                  (enum log_level)settings_number(settings, SETTING_LOG_LEVEL), &error)) {
        fprintf(stderr, "%s: %s\n", program, error.text);
        settings_free(settings);
        *exit_status = EXIT_FAILURE;
        return NULL;
    }
    signal(SIGPIPE, SIG_IGN);
    return settings;
}

static bool is_wildcard(const char *host)
{
    return strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
}

bool startup_addresses(const struct settings *settings, enum setting_id port,
                       struct address *listen, struct address *announce, struct error *error)
{
    int64_t number = settings_number(settings, port);
    const char *host = settings_text(settings, SETTING_ANNOUNCE_HOST);
    if (!address_from_parts(listen, settings_text(settings, SETTING_BIND), number, error))
        return false;
    if (is_wildcard(host))
        return error_set(error, "announce-host must be an address that others can reach, not %s",
                         host);
    if (*host || !is_wildcard(listen->host))
        return address_from_parts(announce, *host ? host : listen->host, number, error);

    char name[HOST_NAME_MAX + 1] = "";
    if (gethostname(name, sizeof(name)) != 0)
        return error_set(error, "cannot get this machine's host name: %s; set announce-host",
                         strerror(errno));
    if (!address_from_parts(announce, name, number, error))
        return error_set(error, "cannot announce this machine's host name: %s; set announce-host",
                         error->text);
    return true;
}
