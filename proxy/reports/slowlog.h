/* SLOWLOG GET: the servers' logs as one. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler slowlog_handlers[];
