/* The servers' settings that clients may change through the proxy: those about how data is kept. */
#pragma once

#include "common/slice.h"

/* In any letter case. Returns the name in lower case, or NULL if it is not such a setting. */
const char *data_setting_find(struct slice name);
