/* What a request says, checked. A function that returns false has answered the request. */
#pragma once

#include "dashboard/api/exchange.h"

/* Reads a body that is an object with no fields but `names`, which ends in NULL. No body is an
 * object without fields. */
bool input_object(struct exchange *exchange, const char *const *names);

/* A field that must be there. */
bool input_integer(struct exchange *exchange, const char *name, int least, int most, int *value);

/* The path's argument as an id. `noun` says of what. */
bool input_path_id(struct exchange *exchange, const char *noun, int64_t most, int64_t *id);
bool input_path_group(struct exchange *exchange, int *id);
