/* The commands that set up or test a client's own connection: HELLO, AUTH, RESET, PING and
 * their kin. */
#pragma once

#include "proxy/relay/label.h"
#include "proxy/routing/invocation.h"

extern const struct handler connection_handlers[];
