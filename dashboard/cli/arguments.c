#include "dashboard/cli/arguments.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/slice.h"
#include "common/spelling.h"

static const struct {
    const char *name;
    const char *value; /* NULL for a flag */
    const char *help;
} options[OPTION_COUNT] = {
    [OPTION_DIR] = {"dir", "DIR", "the directory of a cluster on this machine"},
    [OPTION_DASHBOARD] = {"dashboard", "URL",
                          "default: $KEYWAY_DASHBOARD, or http://127.0.0.1:18080"},
    [OPTION_GROUPS] = {"groups", "N", "groups that share the slots (default 3)"},
    [OPTION_REPLICAS] = {"replicas", "N", "replicas in each group (default 1)"},
    [OPTION_PROXIES] = {"proxies", "N", "proxies (default 1)"},
    [OPTION_DASHBOARDS] = {"dashboards", "N", "dashboards (default 1)"},
    [OPTION_THREADS] = {"threads", "N", "worker threads in each proxy"},
    [OPTION_MODE] = {"mode", "MODE", "proxied (default), or native for a Redis Cluster"},
    [OPTION_ZOOKEEPER] = {"zookeeper", "HOSTS",
                          "the topology is in ZooKeeper: HOST:PORT[,...][/CHROOT]"},
    [OPTION_CLUSTER_NAME] = {"cluster-name", "NAME", "the cluster's name in ZooKeeper"},
    [OPTION_STORE_DIR] = {"store-dir", "DIR", "the directory of a file store"},
    [OPTION_FORCE] = {"force", NULL, "go on although a check speaks against it"},
    [OPTION_PORT_BASE] = {"port-base", "P", "listen on ports P to P+199, not the default ones"},
    [OPTION_SET] = {"set", "NAME=VALUE", "a cluster-wide setting; may be repeated"},
    [OPTION_DETACH] = {"detach", NULL, "return once the cluster is ready, and leave it running"},
    [OPTION_TO] = {"to", "WHERE", "the group that is to own the slots, or the new master"},
    [OPTION_BY] = {"by", "MEASURE", "what to even out: slots (default), memory or ops"},
    [OPTION_DRY_RUN] = {"dry-run", NULL, "show the plan, and move nothing"},
    [OPTION_WEIGHT] = {"weight", "N", "the group's share in a rebalance (default 1)"},
    [OPTION_FOLLOW] = {"follow", NULL, "copy the source's writes too, until Ctrl-C cuts over"},
    [OPTION_GRACE] = {"grace", "SECONDS", "how far --follow puts off near deadlines (default 300)"},
    [OPTION_JSON] = {"json", NULL, "print JSON"},
    [OPTION_HELP] = {"help", NULL, "show help"},
    [OPTION_VERSION] = {"version", NULL, "show the version"},
};

const char *arguments_option_name(enum option_id id)
{
    return options[id].name;
}

static bool is_option(const char *text)
{
    return strncmp(text, "--", 2) == 0;
}

static bool refuse_option(const char *name, size_t length, struct error *error)
{
    char *typed = memory_require(strndup(name, length));
    struct spelling spelling = {.typed = typed};
    for (enum option_id id = 0; id < OPTION_COUNT; id++)
        spelling_consider(&spelling, options[id].name);
    error_format(error, "there is no option --%s", typed);
    if (spelling.nearest)
        error_format(error, "%s; the nearest is --%s", error->text, spelling.nearest);
    free(typed);
    return false;
}

/* Takes the option at `**next`, and moves on to its value if that is a separate argument. */
static bool take_option(struct arguments *arguments, char ***next, struct error *error)
{
    const char *name = **next + 2;
    size_t length = strcspn(name, "=");
    enum option_id id = 0;
    while (id < OPTION_COUNT && !slice_is_word((struct slice){name, length}, options[id].name))
        id++;
    if (id == OPTION_COUNT)
        return refuse_option(name, length, error);

    const char *value = name[length] ? name + length + 1 : NULL;
    if (!options[id].value) {
        arguments->options[id] = "";
        return !value || error_set(error, "--%s takes no value", options[id].name);
    }
    if (!value && (*next)[1] && !is_option((*next)[1]))
        value = *++*next;
    if (!value || !*value)
        return error_set(error, "--%s needs a value: --%s %s", options[id].name, options[id].name,
                         options[id].value);
    arguments->options[id] = value;
    if (id == OPTION_SET)
        arguments->assignments[arguments->assignment_count++] = value;
    return true;
}

bool arguments_parse(struct arguments *arguments, int argc, char **argv, struct error *error)
{
    *arguments = (struct arguments){
        .words = memory_new(argc + 1, sizeof(char *)),
        .assignments = memory_new(argc + 1, sizeof(char *)),
    };
    bool only_words = false;
    for (char **next = argv + 1; next < argv + argc; next++) {
        if (!only_words && strcmp(*next, "-h") == 0)
            arguments->options[OPTION_HELP] = "";
        else if (only_words || !is_option(*next))
            arguments->words[arguments->word_count++] = *next;
        else if (strcmp(*next, "--") == 0)
            only_words = true;
        else if (!take_option(arguments, &next, error))
            return false;
    }
    return true;
}

void arguments_free(struct arguments *arguments)
{
    free(arguments->words);
    free(arguments->assignments);
}

bool arguments_word_number(const char *word, const char *what, int least, int most, int *value,
                           struct error *error)
{
    int64_t number;
    if (!slice_to_integer(slice_of(word), &number) || number < least || number > most)
        return error_set(error, "%s must be a whole number from %d to %d, not \"%s\"", what, least,
                         most, word);
    *value = (int)number;
    return true;
}

bool arguments_number(const struct arguments *arguments, enum option_id id, int least, int most,
                      int *value, struct error *error)
{
    const char *text = arguments->options[id];
    return !text || arguments_word_number(text, options[id].name, least, most, value, error) ||
           error_set(error, "--%s", error->text);
}

const char *arguments_environment(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

void arguments_print_help(FILE *stream, unsigned option_set)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        if (!(option_set & OPTION_BIT(id)))
            continue;
        char *form =
            memory_format("--%s %s", options[id].name, options[id].value ? options[id].value : "");
        fprintf(stream, "  %-19s %s\n", form, options[id].help);
        free(form);
    }
}
