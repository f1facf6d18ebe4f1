/* The CLIENT subcommands that name, list, pause and close the port's clients. */
#pragma once

#include "server/port/order.h"

extern const struct rule callers_rules[];

/* In callers_list.c. */
void callers_run_info(const struct order *order);
void callers_run_list(const struct order *order);
void callers_run_kill(const struct order *order);
