/* The rig of a ZooKeeper store: a chroot of its own on the program's one server, behind a relay. */
#pragma once

/* For the library's blocking calls. */
#define THREADED
#include <zookeeper/zookeeper.h>

#include "common/log.h"
#include "coord/zookeeper/location.h"
#include "tests/unit/zookeeper_relay.h"

struct zookeeper_rig {
    struct rig rig;            /* its location is the chroot */
    struct settings *settings; /* of the stores that are opened from now on */
    struct zookeeper_server *server;
    struct relay *relay;
};

static inline void zookeeper_rig_set(struct zookeeper_rig *rig, enum setting_id id,
                                     const char *value)
{
    struct error error;
    assert_true(settings_set(rig->settings, setting_name(id), value, &error));
}

/* Frees `hosts`. */
static inline void zookeeper_rig_use(struct zookeeper_rig *rig, char *hosts)
{
    char *text = memory_format("%s%s", hosts, rig->rig.location);
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER, text);
    free(text);
    free(hosts);
}

static inline struct store *zookeeper_rig_open(struct rig *rig, struct event_base *base)
{
    struct error error;
    struct store *store = store_open(base, ((struct zookeeper_rig *)rig)->settings, &error);
    assert_non_null(store);
    return store;
}

/* A client of the test's own, with no secret, whose root is the default cluster's node. */
static inline zhandle_t *zookeeper_rig_visit(const struct zookeeper_rig *rig)
{
    char *host =
        memory_format("127.0.0.1:%d%s/keyway-default", rig->server->port, rig->rig.location);
    zhandle_t *handle = memory_require(zookeeper_init(host, NULL, 60000, NULL, NULL, 0));
    free(host);
    return handle;
}

/* The path of the folder's only child, and its status. */
static inline struct rig_path zookeeper_rig_only_child(zhandle_t *handle, const char *folder,
                                                       struct Stat *status)
{
    struct String_vector names;
    struct rig_path path;
    assert_int_equal(zoo_get_children(handle, folder, 0, &names), ZOK);
    assert_int_equal(names.count, 1);
    snprintf(path.text, sizeof(path.text), "%s/%s", folder, names.data[0]);
    deallocate_String_vector(&names);
    assert_int_equal(zoo_exists(handle, path.text, 0, status), ZOK);
    return path;
}

static inline void zookeeper_rig_expire(struct zookeeper_rig *rig, const char *folder)
{
    zhandle_t *handle = zookeeper_rig_visit(rig);
    struct Stat status;
    struct rig_path path = zookeeper_rig_only_child(handle, folder, &status);
    rig->relay->doomed = status.ephemeralOwner;
    RUN_UNTIL(rig->server->files->base, zoo_exists(handle, path.text, 0, &status) == ZNONODE);
    zookeeper_close(handle);
}

static inline void zookeeper_rig_expire_leader(struct rig *rig)
{
    zookeeper_rig_expire((struct zookeeper_rig *)rig, "/candidates");
}

static inline void zookeeper_rig_expire_records(struct rig *rig)
{
    zookeeper_rig_expire((struct zookeeper_rig *)rig, "/proxies");
}

static inline int zookeeper_rig_start_server(void **state)
{
    struct error error;
    struct zookeeper_server *server = *state = memory_new(1, sizeof(*server));
    signal(SIGPIPE, SIG_IGN);
    server_start(server, 1, "");
    server_await(server);
    return log_open("", LOG_LEVEL_ERROR, &error) ? 0 : -1;
}

static inline int zookeeper_rig_stop_server(void **state)
{
    server_kill(*state);
    free(*state);
    return 0;
}

static inline int zookeeper_rig_create(void **state)
{
    static int made;
    struct zookeeper_rig *rig = memory_new(1, sizeof(*rig));
    rig->rig = (struct rig){event_base_new(), zookeeper_rig_open, zookeeper_rig_expire_leader,
                            zookeeper_rig_expire_records, memory_format("/test-%d/inner", ++made)};
    rig->server = *state;
    rig->relay = relay_start(rig->server->port);
    rig->settings = settings_new(SCOPE_DASHBOARD);
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d", rig->relay->port));
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS, "2000");
    *state = rig;
    return 0;
}

static inline int zookeeper_rig_destroy(void **state)
{
    struct zookeeper_rig *rig = *state;
    kill(rig->server->pid, SIGCONT);
    relay_stop(rig->relay);
    settings_free(rig->settings);
    event_base_free(rig->rig.base);
    free(rig->rig.location);
    free(rig);
    return 0;
}

#define zookeeper_rig_test(test)                                                                   \
    cmocka_unit_test_setup_teardown(test, zookeeper_rig_create, zookeeper_rig_destroy)
