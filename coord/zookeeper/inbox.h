/* Brings the answers and events of the ZooKeeper library's threads to one event loop, in the order
 * in which they came. Only the inbox_take functions are called on those threads. */
#pragma once

#include <event2/event.h>
#include <sys/queue.h>
#include <zookeeper/zookeeper.h>

#include "common/error.h"
#include "coord/zookeeper/location.h"

enum {
    ZOOKEEPER_STEP_LIMIT = 2 /* in one transaction */
};

struct zookeeper_inbox;
struct zookeeper_letter;

typedef void zookeeper_callback(void *context, const struct zookeeper_letter *letter);

/* The answer to one request, or an event. The library's threads fill it in and then post it. */
struct zookeeper_letter {
    int code;   /* ZOK or one of ZooKeeper's errors; of an event, the session's state */
    int type;   /* of an event */
    char *data; /* a node's contents, with a NUL after them */
    size_t length;
    char **names; /* a node's children */
    size_t name_count;
    bool open_to_all; /* a node's ACL */
    struct Stat stat;
    zoo_op_result_t steps[ZOOKEEPER_STEP_LIMIT];
    char created[ZOOKEEPER_PATH_SIZE];

    struct zookeeper_inbox *inbox;
    TAILQ_ENTRY(zookeeper_letter) link;
    zookeeper_callback *callback; /* the loop's; NULL if nobody awaits it */
    void *context;
};

struct zookeeper_inbox *zookeeper_inbox_new(struct event_base *base, zookeeper_callback *on_event,
                                            void *context, struct error *error);

/* The library's handle must have been closed. Calls nobody back. */
void zookeeper_inbox_free(struct zookeeper_inbox *inbox);

/* A letter to give to the library as a completion's data. It is freed once delivered. */
struct zookeeper_letter *zookeeper_inbox_expect(struct zookeeper_inbox *inbox,
                                                zookeeper_callback *callback, void *context);

/* Stops the callbacks that have this context. */
void zookeeper_inbox_forget(struct zookeeper_inbox *inbox, const void *context);

/* Once a handle has been closed: drops its events, and makes every answer a lost connection. */
void zookeeper_inbox_write_off(struct zookeeper_inbox *inbox);

/* The library's completions, and its watcher, whose context is the inbox. */
void zookeeper_inbox_take(int code, const void *letter);
void zookeeper_inbox_take_path(int code, const char *path, const void *letter);
void zookeeper_inbox_take_stat(int code, const struct Stat *stat, const void *letter);
void zookeeper_inbox_take_data(int code, const char *data, int length, const struct Stat *stat,
                               const void *letter);
void zookeeper_inbox_take_names(int code, const struct String_vector *names, const void *letter);
void zookeeper_inbox_take_acl(int code, struct ACL_vector *acl, struct Stat *stat,
                              const void *letter);
void zookeeper_inbox_take_event(zhandle_t *handle, int type, int state, const char *path,
                                void *inbox);
