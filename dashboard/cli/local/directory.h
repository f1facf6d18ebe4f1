/* The directory of a cluster on this machine, and the files that say what cluster it is. No file
 * records the directory's own path, so it can be moved. */
#pragma once

#include <limits.h>

#include "coord/topology.h"
#include "dashboard/cli/local/manifest.h"

#define DIRECTORY_MANIFEST "keyway.json"
/* The dashboards' settings while the cluster is being formed. It is the first file written. */
#define DIRECTORY_INITIAL "keyway-initial.conf"
#define DIRECTORY_REDIS_SETTINGS "redis.conf"
#define DIRECTORY_PROXY_SETTINGS "keyway-proxy.conf"
#define DIRECTORY_DASHBOARD_SETTINGS "keyway-dashboard.conf"
#define DIRECTORY_NODE_SETTINGS "keyway-server.conf"
#define DIRECTORY_STORE_SETTINGS "keyway-store.conf"
#define DIRECTORY_STORE "store"
#define DIRECTORY_TOPOLOGY DIRECTORY_STORE "/topology.json"
#define DIRECTORY_SERVERS "servers"
#define DIRECTORY_LOGS "logs"
#define DIRECTORY_LOG DIRECTORY_LOGS "/%s-%d.log" /* a kind and a port */
#define DIRECTORY_NODES "nodes"
#define DIRECTORY_RUN "run"

struct directory {
    int descriptor;
    char *path;       /* absolute */
    char *shell_word; /* the path, for a command in a message */
};

struct path {
    char text[PATH_MAX];
};

/* After either, call directory_close() whatever the result. */
bool directory_open(struct directory *directory, const char *path, struct error *error);
bool directory_create(struct directory *directory, const char *path, struct error *error);
void directory_close(struct directory *directory);

/* Waits until no other `keyway` is starting or stopping this cluster, and keeps them out. */
bool directory_lock(struct directory *directory, struct error *error);
bool directory_try_lock(struct directory *directory);
void directory_unlock(struct directory *directory);

/* The absolute path of a name inside the directory. */
__attribute__((format(printf, 2, 3))) struct path directory_path(const struct directory *directory,
                                                                 const char *format, ...);

/* False only if it is certain that nothing is there. */
bool path_exists(const char *path);

/* Makes a folder that only its owner can enter, unless it is there. */
bool path_make_folder(const char *path, struct error *error);

/* For a directory without a manifest: checks that it holds nothing to lose. */
bool directory_check_unused(const struct directory *directory, struct error *error);

bool directory_read_manifest(const struct directory *directory, struct manifest *manifest,
                             struct error *error);
bool directory_write_manifest(const struct directory *directory, const struct manifest *manifest,
                              struct error *error);

/* From the directory's store, which is empty if `*absent`. The caller releases it. */
struct topology *directory_fetch_topology(const struct directory *directory, bool *absent,
                                          struct error *error);
struct topology *directory_read_topology(const struct directory *directory, struct error *error);
