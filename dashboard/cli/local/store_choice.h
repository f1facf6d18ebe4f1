/* Which store a cluster's directory uses: ZooKeeper if DIR/keyway-store.conf says so, and else the
 * files in DIR/store. That file is a daemon's settings file, which keeps the secret off their
 * command lines. */
#pragma once

#include "dashboard/cli/local/cluster.h"

#define STORE_CHOICE_AUTH_VARIABLE "KEYWAY_ZOOKEEPER_AUTH"

bool store_choice_is_zookeeper(const struct directory *directory);

/* Settings that name the directory's store. The caller frees them. */
struct settings *store_choice_read(const struct directory *directory, struct error *error);

/* Applies --zookeeper, --cluster-name and the secret in the environment. */
bool store_choice_apply(struct settings *settings, const struct arguments *arguments,
                        struct error *error);

/* For a new cluster: checks that the ZooKeeper asked for, if any, can take it, and records that. */
bool store_choice_make(const struct directory *directory, const struct arguments *arguments,
                       struct error *error);

/* For a stored cluster whose processes have been found: changes to the ZooKeeper asked for, if
 * that is another store and already holds this cluster's topology. */
bool store_choice_change(struct cluster *cluster, const struct arguments *arguments,
                         struct error *error);

/* Writes the choice as lines of a settings file; nothing for the file store. */
bool store_choice_print(FILE *stream, const struct directory *directory, struct error *error);

/* The topology of a formed cluster, which the caller releases. Errors name the remedy. */
struct topology *store_choice_topology(const struct cluster *cluster, struct error *error);
