#include "common/settings/help.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/settings/value.h"

enum {
    COLUMNS = 80
};

static void print_wrapped(FILE *out, const char *prefix, const char *text)
{
    size_t width = COLUMNS - strlen(prefix);
    while (*text) {
        size_t length = strlen(text);
        const char *space = length > width ? memrchr(text, ' ', width + 1) : NULL;
        if (space)
            length = space - text;
        fprintf(out, "%s%.*s\n", prefix, (int)length, text);
        text += length + (space != NULL);
    }
}

void settings_help_explain(FILE *out, enum setting_id id, const char *prefix)
{
    const struct setting_definition *setting = &setting_table[id];
    char *allowed = setting_value_describe(id);
    char *values = memory_format("Takes %s. Default: %s.", allowed,
                                 *setting->default_text ? setting->default_text : "none");
    print_wrapped(out, prefix, setting->help);
    print_wrapped(out, prefix, values);
    free(values);
    free(allowed);
}

void settings_help_print(FILE *out, enum setting_scope scope)
{
    const char *program = setting_scope_program(scope);
    fprintf(out,
            "Usage: %s [FILE] [--name value]...\n"
            "       %s --help | --version\n\n"
            "FILE holds these settings as `name value` lines. Flags override it.\n"
            "A size is in bytes, or has a unit: kb, mb or gb.\n",
            program, program);
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (!setting_in_scope(id, scope))
            continue;
        fprintf(out, "\n  --%s %s\n", setting_name(id),
                setting_table[id].repeatable ? "'WORDS'" : "VALUE");
        settings_help_explain(out, id, "      ");
    }
}
