/* What the server has beyond the command table: its version, its modules, and their commands. */
#pragma once

#include "server/port/order.h"

struct extensions *extensions_new(void);

/* The lanes must have been stopped. */
void extensions_free(struct extensions *extensions);

/* For a new server, or after a module has been loaded or unloaded. */
void extensions_note_change(struct port *port);

/* The server's last answer to HELLO, or a reply of type 0. Valid until the loop goes on. */
struct reply extensions_hello(const struct port *port, int protocol);

/* For an order whose call the table does not know; it may improve on the order and on `*match`.
 * Returns false if the server must be asked first, and then the client is held. */
bool extensions_find(struct order *order, enum command_match *match);
