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

void handle_metrics_get(struct exchange *exchange);
void handle_health_get(struct exchange *exchange);
void handle_readiness_get(struct exchange *exchange);

void handle_history_get(struct exchange *exchange);
void handle_traffic_get(struct exchange *exchange);
void handle_slot_traffic_get(struct exchange *exchange);
void handle_slot_memory_get(struct exchange *exchange);
void handle_hot_keys_get(struct exchange *exchange);
void handle_scan_get(struct exchange *exchange);
void handle_scan_post(struct exchange *exchange);
void handle_scan_delete(struct exchange *exchange);
void handle_slow_get(struct exchange *exchange);
