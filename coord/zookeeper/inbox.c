#include "coord/zookeeper/inbox.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/memory.h"

TAILQ_HEAD(letters, zookeeper_letter);

struct zookeeper_inbox {
    pthread_mutex_t lock; /* for the two lists */
    struct letters expected, posted;
    struct event *bell;
    int descriptor;
    zookeeper_callback *on_event;
    void *context;
};

static void free_letter(struct zookeeper_letter *letter)
{
    for (size_t i = 0; i < letter->name_count; i++)
        free(letter->names[i]);
    free(letter->names);
    free(letter->data);
    free(letter);
}

static struct zookeeper_letter *next_posted(struct zookeeper_inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    struct zookeeper_letter *letter = TAILQ_FIRST(&inbox->posted);
    if (letter)
        TAILQ_REMOVE(&inbox->posted, letter, link);
    pthread_mutex_unlock(&inbox->lock);
    return letter;
}

/* No more than had been posted, so that a chain of requests cannot starve the loop. */
static void on_bell(evutil_socket_t descriptor, short events, void *context)
{
    (void)events;
    eventfd_t count = 0;
    eventfd_read(descriptor, &count);
    for (struct zookeeper_letter *letter; count > 0 && (letter = next_posted(context)); count--) {
        if (letter->callback)
            letter->callback(letter->context, letter);
        free_letter(letter);
    }
}

struct zookeeper_inbox *zookeeper_inbox_new(struct event_base *base, zookeeper_callback *on_event,
                                            void *context, struct error *error)
{
    int descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (descriptor < 0) {
        error_format(error, "cannot create an eventfd for ZooKeeper: %s", strerror(errno));
        return NULL;
    }
    struct zookeeper_inbox *inbox = memory_new(1, sizeof(*inbox));
    pthread_mutex_init(&inbox->lock, NULL);
    TAILQ_INIT(&inbox->expected);
    TAILQ_INIT(&inbox->posted);
    inbox->descriptor = descriptor;
    inbox->on_event = on_event;
    inbox->context = context;
    inbox->bell = memory_require(event_new(base, descriptor, EV_READ | EV_PERSIST, on_bell, inbox));
    event_add(inbox->bell, NULL);
    return inbox;
}

void zookeeper_inbox_free(struct zookeeper_inbox *inbox)
{
    TAILQ_CONCAT(&inbox->posted, &inbox->expected, link);
    for (struct zookeeper_letter *letter = TAILQ_FIRST(&inbox->posted), *next; letter;
         letter = next) {
        next = TAILQ_NEXT(letter, link);
        free_letter(letter);
    }
    event_free(inbox->bell);
    close(inbox->descriptor);
    pthread_mutex_destroy(&inbox->lock);
    free(inbox);
}

struct zookeeper_letter *zookeeper_inbox_expect(struct zookeeper_inbox *inbox,
                                                zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = memory_new(1, sizeof(*letter));
    letter->inbox = inbox;
    letter->callback = callback;
    letter->context = context;
    pthread_mutex_lock(&inbox->lock);
    TAILQ_INSERT_TAIL(&inbox->expected, letter, link);
    pthread_mutex_unlock(&inbox->lock);
    return letter;
}

static void forget_in(struct letters *letters, const void *context)
{
    struct zookeeper_letter *letter;
    TAILQ_FOREACH (letter, letters, link) {
        if (letter->context == context)
            letter->callback = NULL;
    }
}

void zookeeper_inbox_forget(struct zookeeper_inbox *inbox, const void *context)
{
    pthread_mutex_lock(&inbox->lock);
    forget_in(&inbox->expected, context);
    forget_in(&inbox->posted, context);
    pthread_mutex_unlock(&inbox->lock);
}

void zookeeper_inbox_write_off(struct zookeeper_inbox *inbox)
{
    while (!TAILQ_EMPTY(&inbox->expected))
        zookeeper_inbox_take(ZCONNECTIONLOSS, TAILQ_FIRST(&inbox->expected));
    struct zookeeper_letter *letter;
    TAILQ_FOREACH (letter, &inbox->posted, link) {
        letter->code = ZCONNECTIONLOSS;
        if (letter->type)
            letter->callback = NULL;
    }
}

void zookeeper_inbox_take(int code, const void *letter)
{
    struct zookeeper_letter *answer = (struct zookeeper_letter *)letter;
    struct zookeeper_inbox *inbox = answer->inbox;
    answer->code = code;
    pthread_mutex_lock(&inbox->lock);
    TAILQ_REMOVE(&inbox->expected, answer, link);
    TAILQ_INSERT_TAIL(&inbox->posted, answer, link);
    pthread_mutex_unlock(&inbox->lock);
    eventfd_write(inbox->descriptor, 1);
}

void zookeeper_inbox_take_path(int code, const char *path, const void *letter)
{
    (void)path;
    zookeeper_inbox_take(code, letter);
}

void zookeeper_inbox_take_stat(int code, const struct Stat *stat, const void *letter)
{
    if (code == ZOK)
        ((struct zookeeper_letter *)letter)->stat = *stat;
    zookeeper_inbox_take(code, letter);
}

void zookeeper_inbox_take_data(int code, const char *data, int length, const struct Stat *stat,
                               const void *letter)
{
    struct zookeeper_letter *answer = (struct zookeeper_letter *)letter;
    answer->length = code == ZOK && length > 0 ? length : 0;
    answer->data = memory_new(answer->length + 1, 1);
    if (answer->length)
        memcpy(answer->data, data, answer->length);
    zookeeper_inbox_take_stat(code, stat, letter);
}

void zookeeper_inbox_take_names(int code, const struct String_vector *names, const void *letter)
{
    struct zookeeper_letter *answer = (struct zookeeper_letter *)letter;
    answer->name_count = code == ZOK ? names->count : 0;
    answer->names = memory_new(answer->name_count + 1, sizeof(char *));
    for (size_t i = 0; i < answer->name_count; i++)
        answer->names[i] = memory_copy_text(names->data[i]);
    zookeeper_inbox_take(code, letter);
}

void zookeeper_inbox_take_acl(int code, struct ACL_vector *acl, struct Stat *stat,
                              const void *letter)
{
    for (int i = 0; code == ZOK && i < acl->count; i++)
        ((struct zookeeper_letter *)letter)->open_to_all |=
            strcmp(acl->data[i].id.scheme, "world") == 0;
    zookeeper_inbox_take_stat(code, stat, letter);
}

void zookeeper_inbox_take_event(zhandle_t *handle, int type, int state, const char *path,
                                void *inbox)
{
    (void)handle;
    struct zookeeper_inbox *own = inbox;
    struct zookeeper_letter *letter = zookeeper_inbox_expect(own, own->on_event, own->context);
    letter->type = type;
    letter->data = memory_copy_text(path ? path : "");
    zookeeper_inbox_take(state, letter);
}
