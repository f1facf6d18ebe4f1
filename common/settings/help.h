/* A daemon's --help, from the table of settings. */
#pragma once

#include <stdio.h>

#include "common/settings/settings.h"

void settings_help_print(FILE *out, enum setting_scope scope);

/* What one setting means and allows, in lines that each start with `prefix`. */
void settings_help_explain(FILE *out, enum setting_id id, const char *prefix);
