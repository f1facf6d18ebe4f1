/* Hears the messages that arise in the server: keyspace events, and what scripts publish. It is
 * open only while the port serves someone, as the server counts it among its subscribers. */
#pragma once

#include "server/port/state.h"

/* Opens or closes it, as the node's mode and its clients require. */
void tap_review(struct port *port);

/* Until the next review. */
void tap_close(struct port *port);

/* Says that the server can be connected to again. */
void tap_note_return(struct port *port);

/* Whether what a script published now would be heard, or nobody need hear it. */
bool tap_is_ready(struct port *port);

/* Patterns do not match shard channels, so each is asked for by name. */
void tap_follow_shard(struct port *port, struct slice channel, bool follows);

/* Returns a number for tap_has_passed(), which says whether all that the server had pushed by now
 * has been handed out, and the tap hears what it has been asked to. */
uint64_t tap_mark(struct port *port);
bool tap_has_passed(const struct port *port, uint64_t mark);
