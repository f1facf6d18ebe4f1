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

/* Reads a query that is ?after=NUMBER, or none, which gives 0. `noun` says what the number is. */
bool input_after(struct exchange *exchange, const char *noun, int64_t *after);

/* A field that may be missing, which leaves the address empty. */
bool input_address(struct exchange *exchange, const char *name, struct address *address);
