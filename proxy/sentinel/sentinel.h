/* SENTINEL, for clients that find their Redis through it. Each proxy is a sentinel that names
 * itself as the master and as its replica, and the other proxies as the other sentinels. No server
 * is ever named, so a client needs no password to ask. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler sentinel_handlers[];
