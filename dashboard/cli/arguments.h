/* The command line, split into words and options. Options may stand anywhere, as `--name value`
 * or `--name=value`; all that follows `--` is words. The texts belong to `argv`. */
#pragma once

#include <stddef.h>
#include <stdio.h>

#include "common/error.h"

enum option_id {
    OPTION_DIR,
    OPTION_DASHBOARD,
    OPTION_GROUPS,
    OPTION_REPLICAS,
    OPTION_PROXIES,
    OPTION_DASHBOARDS,
    OPTION_THREADS,
    OPTION_MODE,
    OPTION_ZOOKEEPER,
    OPTION_CLUSTER_NAME,
    OPTION_STORE_DIR,
    OPTION_FORCE,
    OPTION_PORT_BASE,
    OPTION_SET,
    OPTION_DETACH,
    OPTION_TO,
    OPTION_BY,
    OPTION_DRY_RUN,
    OPTION_WEIGHT,
    OPTION_FOLLOW,
    OPTION_GRACE,
    OPTION_JSON,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

/* For a set of options. */
#define OPTION_BIT(id) (1U << (id))

struct arguments {
    const char **words;
    size_t word_count;
    const char *options[OPTION_COUNT]; /* the last value; empty for a flag; NULL if not given */
    const char **assignments;          /* every value of --set */
    size_t assignment_count;
};

/* Call arguments_free() whatever the result. */
bool arguments_parse(struct arguments *arguments, int argc, char **argv, struct error *error);
void arguments_free(struct arguments *arguments);

/* Leaves `*value` alone if the option was not given. */
bool arguments_number(const struct arguments *arguments, enum option_id id, int least, int most,
                      int *value, struct error *error);

/* `what` names the word in an error. */
bool arguments_word_number(const char *word, const char *what, int least, int most, int *value,
                           struct error *error);

/* NULL if the variable is unset or empty. */
const char *arguments_environment(const char *name);

/* Without the dashes. */
const char *arguments_option_name(enum option_id id);

void arguments_print_help(FILE *stream, unsigned option_set);
