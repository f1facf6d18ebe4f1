/* The texts that a client gives to name itself. */
#pragma once

#include "proxy/relay/request.h"

/* Answers with an error, and returns false, unless `text` may be a client's name or other label.
 * `what` begins the error. */
bool label_check(struct request *request, struct slice text, const char *what);

/* Replaces a label of a session; an empty one is none. */
void label_set(char **label, struct slice text);
