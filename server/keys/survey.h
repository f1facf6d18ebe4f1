/* What the index and the purge both ask a server about all its keys. */
#pragma once

#include "server/keys/line.h"

/* Asks for the page of SCAN at `cursor`, which is small enough not to hold up either side. */
void survey_ask_page(struct line *line, uint64_t cursor, line_callback *callback, void *context);

/* Gives the next cursor, and the array of names. False if the reply is not a page. */
bool survey_read_page(struct reply reply, uint64_t *cursor, struct reply *names);

/* The first database above `after` that has keys by the text of INFO keyspace, or -1. */
int survey_next_database(struct slice info, int after);
