/* MIGRATE. The server cannot run it, since with cluster mode off it sends RESTORE where a target
 * that is importing needs RESTORE-ASKING. So the node takes the slot's turn, dumps the keys, sends
 * them, and deletes just those that the target has acknowledged. */
#pragma once

#include "server/keys/turns.h"

struct migrator;

struct migrator *migrator_new(struct node *node, struct turns *turns);

/* Fails its migrations, and all later ones. */
void migrator_stop(struct migrator *migrator);
void migrator_free(struct migrator *migrator);

/* Fails those that wait for the server or a target. */
void migrator_abandon(struct migrator *migrator, const char *reason);

/* Call now and then, so that unused connections are closed. */
void migrator_tick(struct migrator *migrator);

/* These two are keys_migrate() and keys_is_migrating(). */
void migrator_start(struct migrator *migrator, struct request *request, const struct call *call,
                    int database);
bool migrator_is_busy(const struct migrator *migrator);
