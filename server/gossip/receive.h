/* Takes in one message: finds who sent it, ends handshakes, and hands it to the part concerned. */
#pragma once

#include "server/gossip/state.h"

void receive_message(struct gossip *gossip, struct gossip_link *link, struct slice bytes);
