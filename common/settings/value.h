/* Reads and checks the value of one setting, and says what each setting allows. */
#pragma once

#include "common/settings/table.h"
#include "common/slice.h"

struct setting_value {
    int64_t number;
    char *text; /* canonical; its holder frees it */
};

/* The error names the setting and what it allows. It never repeats a secret. */
bool setting_value_parse(enum setting_id id, const char *text, struct setting_value *value,
                         struct error *error);

/* The values allowed, as a phrase such as "a number from 0 to 256". The caller frees it. */
char *setting_value_describe(enum setting_id id);

/* Takes the next word off `line` as a text, which the caller frees. `*word` is NULL at the end of
 * the line, and after a failure. */
bool setting_value_next_word(struct slice *line, char **word, struct error *error);
