/* Watches every server of the topology, logs changes of state and, while this dashboard leads,
 * gives the servers their markers and, in proxied mode, their roles. Belongs to one event loop. */
#pragma once

#include "dashboard/authority.h"
#include "dashboard/health/roles.h"
#include "dashboard/nodes/fleet.h"

struct health;

/* Is called with each new view of one of the group's servers, before that is judged. */
typedef enum role_regime health_overseer(void *context, size_t group);

struct health *health_new(struct event_base *base, struct dialer *dialer,
                          struct authority *authority, struct fleet *fleet);
void health_set_overseer(struct health *health, health_overseer *overseer, void *context);
void health_free(struct health *health);

/* Call after fleet_set_topology(). Retains the topology. Servers that stay keep their connections
 * and what is known of them. */
void health_set_topology(struct health *health, struct topology *topology);

/* Call after authority_set_term(). */
void health_set_leading(struct health *health, bool leading);

/* The indexes are those of the topology that was set last. */
struct role_verdict health_verdict(const struct health *health, size_t group, size_t server);
const struct server_view *health_view(const struct health *health, size_t group, size_t server);
/* The groups are an array, so that of group 0 leads to them all. */
const struct role_group *health_group(const struct health *health, size_t group);

/* Has the group's servers checked at once. */
void health_hurry(struct health *health, size_t group);
