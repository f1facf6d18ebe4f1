/* Subscribes at the servers for the SUBSCRIBEs that wait in a held client's input. Programs such as
 * Celery send SUBSCRIBE, do not wait for its reply, and then check on another connection whether
 * they are too late. On one Redis the SUBSCRIBE is then in force; here it must not lag by the round
 * trips of the commands ahead of it. */
#pragma once

#include "proxy/relay/client.h"

void foresight_look(struct client *client);
