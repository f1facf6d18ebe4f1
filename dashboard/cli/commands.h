/* The commands that main.c's table lists. Each gets the words that follow its name, and only
 * options that the table allows it. Each returns when its work is done. */
#pragma once

#include "dashboard/cli/arguments.h"

bool run_up(const struct arguments *arguments, struct error *error);
bool run_down(const struct arguments *arguments, struct error *error);
bool run_topology_export(const struct arguments *arguments, struct error *error);
bool run_topology_load(const struct arguments *arguments, struct error *error);
bool run_status(const struct arguments *arguments, struct error *error);
bool run_config_get(const struct arguments *arguments, struct error *error);
bool run_config_set(const struct arguments *arguments, struct error *error);
bool run_slots_move(const struct arguments *arguments, struct error *error);
bool run_slots_cancel(const struct arguments *arguments, struct error *error);
bool run_rebalance(const struct arguments *arguments, struct error *error);
bool run_failover(const struct arguments *arguments, struct error *error);
bool run_mode(const struct arguments *arguments, struct error *error);
bool run_group_add(const struct arguments *arguments, struct error *error);
bool run_group_remove(const struct arguments *arguments, struct error *error);
bool run_group_weight(const struct arguments *arguments, struct error *error);
bool run_server_add(const struct arguments *arguments, struct error *error);
bool run_server_remove(const struct arguments *arguments, struct error *error);
bool run_import(const struct arguments *arguments, struct error *error);
