/* The commands that set up or test a client's own connection: HELLO, AUTH, RESET, PING and
 * their kin. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler connection_handlers[];

/* Answers with an error, and returns false, unless `text` may be a client's name or other label.
 * `what` begins the error. */
bool connection_check_label(struct request *request, struct slice text, const char *what);

/* Replaces a label of a session; an empty one is none. */
void connection_set_label(char **label, struct slice text);
