/* Takes a move's copies out of the keyspace section of a server's INFO. */
#pragma once

#include "proxy/keyspace/tally.h"

/* Adds the questions that this needs, to a tally that has been begun. */
void info_keyspace_ask(struct job *job, struct tally *tally);

/* Returns the group's text without its copies, which the caller frees. */
char *info_keyspace_correct(const struct router *router, const struct tally *tally, size_t group,
                            struct slice text);
