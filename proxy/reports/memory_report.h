/* The MEMORY subcommands that describe a server, made to describe them all. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler memory_report_handlers[];
