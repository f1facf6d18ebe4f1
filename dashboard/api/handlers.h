/* The API's endpoints. Each is called only once there is a topology and the caller has been
 * admitted, and answers its request, at once or later. */
#pragma once

#include "dashboard/api/exchange.h"

void handle_openapi_get(struct exchange *exchange);
void handle_changes_get(struct exchange *exchange);
void handle_settings_get(struct exchange *exchange);

void handle_status_get(struct exchange *exchange);
void handle_nodes_get(struct exchange *exchange);
void handle_events_get(struct exchange *exchange);

void handle_config_get(struct exchange *exchange);
void handle_config_put(struct exchange *exchange);

void handle_mode_post(struct exchange *exchange);

void handle_moves_get(struct exchange *exchange);
void handle_moves_post(struct exchange *exchange);
void handle_moves_delete(struct exchange *exchange);
void handle_rebalance_post(struct exchange *exchange);

void handle_groups_post(struct exchange *exchange);
void handle_group_delete(struct exchange *exchange);
void handle_weight_put(struct exchange *exchange);
void handle_servers_post(struct exchange *exchange);
void handle_server_delete(struct exchange *exchange);
void handle_failover_post(struct exchange *exchange);
