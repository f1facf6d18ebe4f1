/* The node is the default user at its server, so that user must keep every right. Without this
 * check, one ACL SETUSER would lock the node out, and with it whoever could undo that. */
#pragma once

#include "server/port/order.h"

extern const struct rule default_user_rules[];
