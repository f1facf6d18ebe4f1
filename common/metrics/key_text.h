/* How a key, which may hold any bytes, is shown in a report. */
#pragma once

#include "common/slice.h"

/* A JSON string of the key's first METER_KEY_SIZE bytes, quoted as for redis-cli if it needs to be.
 * It holds no control character, nor any that turns the direction of the text around it. */
struct json_t *key_text(struct slice key);
