/* WAIT: asks each group that the client has written to, and answers with the lowest count. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler wait_handlers[];
