/* keyway, the operator's command line: finds the command in one table and runs it. */
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/spelling.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/terminal.h"

enum {
    EXIT_USAGE = 2,
    USAGE_WIDTH = 22,
    FINDING_OPTIONS = OPTION_BIT(OPTION_DIR) | OPTION_BIT(OPTION_DASHBOARD),
    STORE_OPTIONS = OPTION_BIT(OPTION_DIR) | OPTION_BIT(OPTION_STORE_DIR) |
                    OPTION_BIT(OPTION_ZOOKEEPER) | OPTION_BIT(OPTION_CLUSTER_NAME),
    UP_OPTIONS = OPTION_BIT(OPTION_DIR) | OPTION_BIT(OPTION_GROUPS) | OPTION_BIT(OPTION_REPLICAS) |
                 OPTION_BIT(OPTION_PROXIES) | OPTION_BIT(OPTION_DASHBOARDS) |
                 OPTION_BIT(OPTION_THREADS) | OPTION_BIT(OPTION_MODE) |
                 OPTION_BIT(OPTION_ZOOKEEPER) | OPTION_BIT(OPTION_CLUSTER_NAME) |
                 OPTION_BIT(OPTION_PORT_BASE) | OPTION_BIT(OPTION_SET) | OPTION_BIT(OPTION_DETACH),
};

static const struct subcommand {
    const char *name;
    const char *verb; /* the second word of the name, if it has one */
    const char *usage;
    const char *help;
    size_t least_words, most_words; /* after the name */
    unsigned allowed, required;     /* sets of options */
    bool (*run)(const struct arguments *arguments, struct error *error);
} subcommands[] = {
    {"up", NULL, "up --dir DIR", "start a cluster on this machine, or what of it is not running", 0,
     0, UP_OPTIONS, OPTION_BIT(OPTION_DIR), run_up},
    {"down", NULL, "down --dir DIR", "save the data and stop that cluster", 0, 0,
     OPTION_BIT(OPTION_DIR), OPTION_BIT(OPTION_DIR), run_down},
    {"status", NULL, "status", "show the groups, servers, proxies and dashboards", 0, 0,
     FINDING_OPTIONS | OPTION_BIT(OPTION_JSON), 0, run_status},
    {"group", "add", "group add [MASTER [REPLICA...]]",
     "adopt servers as a group; or with --dir, start new ones", 0, SIZE_MAX,
     FINDING_OPTIONS | OPTION_BIT(OPTION_REPLICAS) | OPTION_BIT(OPTION_WEIGHT), 0, run_group_add},
    {"group", "remove", "group remove ID", "move a group's slots away, then drop it", 1, 1,
     FINDING_OPTIONS, 0, run_group_remove},
    {"group", "weight", "group weight ID N", "set a group's share in a rebalance", 2, 2,
     FINDING_OPTIONS, 0, run_group_weight},
    {"server", "add", "server add ID HOST:PORT", "adopt a server as a replica in a group", 2, 2,
     FINDING_OPTIONS, 0, run_server_add},
    {"server", "remove", "server remove HOST:PORT", "take a replica out of its group", 1, 1,
     FINDING_OPTIONS, 0, run_server_remove},
    {"slots", "move", "slots move FIRST-LAST[,...] --to ID", "move slots to a group", 1, 1,
     FINDING_OPTIONS | OPTION_BIT(OPTION_TO), OPTION_BIT(OPTION_TO), run_slots_move},
    {"slots", "cancel", "slots cancel [ID]", "cancel a move, or all of them", 0, 1, FINDING_OPTIONS,
     0, run_slots_cancel},
    {"rebalance", NULL, "rebalance", "move slots until the groups are even, by weight", 0, 0,
     FINDING_OPTIONS | OPTION_BIT(OPTION_BY) | OPTION_BIT(OPTION_DRY_RUN) | OPTION_BIT(OPTION_JSON),
     0, run_rebalance},
    {"import", NULL, "import redis://[USER[:PASSWORD]@]HOST:PORT [--follow] | import FILE.rdb",
     "copy the keys of a running Redis, or of a snapshot", 1, 1,
     FINDING_OPTIONS | OPTION_BIT(OPTION_FOLLOW) | OPTION_BIT(OPTION_GRACE), 0, run_import},
    {"failover", NULL, "failover ID [--to HOST:PORT]", "make a replica the group's master", 1, 1,
     FINDING_OPTIONS | OPTION_BIT(OPTION_TO) | OPTION_BIT(OPTION_FORCE), 0, run_failover},
    {"mode", NULL, "mode proxied|native", "switch the running cluster to that mode", 1, 1,
     FINDING_OPTIONS, 0, run_mode},
    {"config", "get", "config get [NAME]", "show the cluster-wide settings, or one of them", 0, 1,
     FINDING_OPTIONS | OPTION_BIT(OPTION_JSON), 0, run_config_get},
    {"config", "set", "config set NAME VALUE", "change a setting, and wait until it is applied", 2,
     2, FINDING_OPTIONS, 0, run_config_set},
    {"topology", "export", "topology export [FILE]",
     "back up the topology, straight from its store", 0, 1, STORE_OPTIONS, 0, run_topology_export},
    {"topology", "load", "topology load FILE", "put a backup into an empty store", 1, 1,
     STORE_OPTIONS | OPTION_BIT(OPTION_FORCE), 0, run_topology_load},
};

/* About the commands called `name`, or all of them if there are none. */
static void print_help(FILE *stream, const char *name)
{
    bool known = false;
    for (size_t i = 0; name && i < ARRAY_LENGTH(subcommands); i++)
        known |= strcmp(name, subcommands[i].name) == 0;

    unsigned options = OPTION_BIT(OPTION_HELP) | OPTION_BIT(OPTION_VERSION);
    fputs("Usage: keyway COMMAND [OPTION]...\n\nCommands:\n", stream);
    for (size_t i = 0; i < ARRAY_LENGTH(subcommands); i++) {
        if (known && strcmp(name, subcommands[i].name) != 0)
            continue;
        const char *usage = subcommands[i].usage;
        if (strlen(usage) > USAGE_WIDTH) {
            fprintf(stream, "  %s\n", usage);
            usage = "";
        }
        fprintf(stream, "  %-*s %s\n", USAGE_WIDTH, usage, subcommands[i].help);
        options |= subcommands[i].allowed;
    }
    fputs("\nOptions:\n", stream);
    arguments_print_help(stream, options);
    fputs("\nThe dashboard's admin-token is taken from $KEYWAY_TOKEN, or from DIR.\n"
          "ZooKeeper's USER:PASSWORD is taken from $KEYWAY_ZOOKEEPER_AUTH, or from DIR.\n",
          stream);
    if (options & OPTION_BIT(OPTION_FOLLOW))
        fputs("An import never overwrites a key. It takes the source's password from the URL or\n"
              "$KEYWAY_SOURCE_PASSWORD, and the cluster's from $KEYWAY_PASSWORD or DIR.\n",
              stream);
}

static const struct subcommand *find_subcommand(const struct arguments *arguments,
                                                struct error *error)
{
    const char *name = arguments->words[0];
    const char *verb = arguments->word_count > 1 ? arguments->words[1] : "";
    bool known = false;
    struct spelling names = {.typed = name}, verbs = {.typed = verb};
    for (size_t i = 0; i < ARRAY_LENGTH(subcommands); i++) {
        const struct subcommand *candidate = &subcommands[i];
        spelling_consider(&names, candidate->name);
        if (strcmp(name, candidate->name) != 0)
            continue;
        if (!candidate->verb || strcmp(verb, candidate->verb) == 0)
            return candidate;
        spelling_consider(&verbs, candidate->verb);
        if (known)
            error_format(error, "%s | %s", error->text, candidate->usage);
        else
            error_format(error, "usage: keyway %s", candidate->usage);
        known = true;
    }
    if (verbs.nearest)
        error_format(error, "there is no command \"%s %s\"; the nearest is \"%s %s\"", name, verb,
                     name, verbs.nearest);
    else if (!known && names.nearest)
        error_format(error, "there is no command \"%s\"; the nearest is \"%s\"", name,
                     names.nearest);
    else if (!known)
        error_format(error, "there is no command \"%s\" in this version", name);
    return NULL;
}

static bool check_usage(const struct subcommand *subcommand, const struct arguments *arguments,
                        struct error *error)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        if (arguments->options[id] && !(subcommand->allowed & OPTION_BIT(id)))
            return error_set(error, "--%s is not an option of \"%s\"", arguments_option_name(id),
                             subcommand->usage);
        if (!arguments->options[id] && (subcommand->required & OPTION_BIT(id)))
            return error_set(error, "--%s is missing; usage: keyway %s", arguments_option_name(id),
                             subcommand->usage);
    }
    if (arguments->word_count < subcommand->least_words ||
        arguments->word_count > subcommand->most_words)
        return error_set(error, "usage: keyway %s", subcommand->usage);
    return true;
}

static int refuse_usage(const struct error *error)
{
    terminal_line(stderr, "keyway: %s", error->text);
    terminal_line(stderr, "See %s --help.", terminal_program());
    return EXIT_USAGE;
}

static int dispatch(struct arguments arguments)
{
    if (arguments.options[OPTION_VERSION]) {
        puts("keyway " KEYWAY_VERSION);
        return EXIT_SUCCESS;
    }
    if (arguments.options[OPTION_HELP]) {
        print_help(stdout, arguments.words[0]);
        return EXIT_SUCCESS;
    }
    if (arguments.word_count == 0) {
        print_help(stderr, NULL);
        return EXIT_USAGE;
    }

    struct error error;
    const struct subcommand *subcommand = find_subcommand(&arguments, &error);
    if (!subcommand)
        return refuse_usage(&error);
    size_t name_words = subcommand->verb ? 2 : 1;
    arguments.words += name_words;
    arguments.word_count -= name_words;
    if (!check_usage(subcommand, &arguments, &error))
        return refuse_usage(&error);
    if (subcommand->run(&arguments, &error))
        return EXIT_SUCCESS;
    terminal_line(stderr, "keyway: %s", error.text);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    terminal_open();

    struct arguments arguments;
    struct error error;
    /* What a store would log comes back as the error of a call. */
    log_open("", LOG_LEVEL_ERROR, &error);
    int status = arguments_parse(&arguments, argc, argv, &error) ? dispatch(arguments)
                                                                 : refuse_usage(&error);
    arguments_free(&arguments);
    return status;
}
