/* Turns a node's settings into its gossip's. */
#pragma once

#include "common/settings/settings.h"
#include "server/gossip/gossip.h"

/* `is_passive` is left false. */
bool terms_read(const struct settings *settings, struct gossip_settings *terms,
                struct error *error);

/* The port that the bus listens on; above 65535 if the settings leave it none. */
int terms_bus_port(const struct settings *settings);

/* Unsent bytes for one link. */
size_t terms_send_limit(const struct settings *settings);
