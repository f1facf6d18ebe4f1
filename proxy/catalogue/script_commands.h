/* SCRIPT LOAD, EXISTS and FLUSH, and the subcommands of FUNCTION that change its libraries. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler script_handlers[];
