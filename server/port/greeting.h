/* The commands that set up or test a client's own connection: HELLO, AUTH, PING, ASKING and their
 * kin. */
#pragma once

#include "server/port/order.h"

extern const struct rule greeting_rules[];
