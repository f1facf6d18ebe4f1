/* The one table of settings. Checks, --help and the manual's tables all come from it. */
#pragma once

#include "common/settings/settings.h"

enum setting_type {
    SETTING_TYPE_NUMBER,
    SETTING_TYPE_SIZE,       /* bytes, with an optional unit */
    SETTING_TYPE_NUMBER_SET, /* of numbers from 0 to `maximum`, which is below 63 */
    SETTING_TYPE_YES_NO,
    SETTING_TYPE_CHOICE,
    SETTING_TYPE_TEXT, /* UTF-8 */
    SETTING_TYPE_PATH,
    SETTING_TYPE_HOST,
    SETTING_TYPE_IP_PORT,
    SETTING_TYPE_GROUP,           /* words: a master, then its replicas */
    SETTING_TYPE_CLUSTER_SETTING, /* words: a name and a value */
    SETTING_TYPE_REDIS_SETTING,   /* words: a line of redis.conf */
};

struct setting_definition {
    const char *name;
    unsigned scopes; /* of enum setting_scope */
    enum setting_type type;
    const char *default_text;   /* canonical. If it is empty, the setting may be set to none */
    int64_t minimum, maximum;   /* of a number or size; `maximum` also limits a text's bytes */
    const char *const *choices; /* ends with NULL */
    bool secret;
    bool repeatable; /* its value is several words, and each use adds an item */
    const char *help;
};

extern const struct setting_definition setting_table[SETTING_COUNT];

/* The name of the daemon, such as "keyway-proxy". */
const char *setting_scope_program(enum setting_scope scope);
