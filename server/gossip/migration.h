/* Replica migration: a spare replica turns to a master whose own have all failed. */
#pragma once

#include "server/gossip/state.h"

void migration_tick(struct gossip *gossip);
