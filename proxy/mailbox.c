#include "proxy/mailbox.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/memory.h"

#define MAILBOX_LIMIT (64 * MIB)

struct contents {
    struct letter *first, *last;
    size_t size;
    bool has_overflowed;
};

struct mailbox {
    struct station *station;
    void (*overflowed)(struct station *station);
    int bell;
    struct event *bell_event;
    pthread_mutex_t lock;
    struct contents contents; /* under `lock` */
};

static void on_bell(evutil_socket_t bell, short events, void *context)
{
    (void)events;
    eventfd_t count;
    eventfd_read(bell, &count);
    mailbox_open_all(context);
}

struct mailbox *mailbox_new(struct event_base *base, struct station *station,
                            void (*overflowed)(struct station *station), struct error *error)
{
    int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (bell < 0) {
        error_format(error, "cannot make an eventfd for a worker thread: %s", strerror(errno));
        return NULL;
    }
    struct mailbox *mailbox = memory_new(1, sizeof(*mailbox));
    *mailbox = (struct mailbox){.station = station, .overflowed = overflowed, .bell = bell};
    pthread_mutex_init(&mailbox->lock, NULL);
    mailbox->bell_event =
        memory_require(event_new(base, bell, EV_READ | EV_PERSIST, on_bell, mailbox));
    event_add(mailbox->bell_event, NULL);
    return mailbox;
}

void mailbox_free(struct mailbox *mailbox)
{
    event_free(mailbox->bell_event);
    close(mailbox->bell);
    pthread_mutex_destroy(&mailbox->lock);
    free(mailbox);
}

static bool put(struct mailbox *mailbox, struct letter *letter, size_t limit)
{
    letter->next = NULL;
    pthread_mutex_lock(&mailbox->lock);
    struct contents *contents = &mailbox->contents;
    bool was_empty = !contents->first;
    bool fits = contents->size <= limit;
    if (fits) {
        *(was_empty ? &contents->first : &contents->last->next) = letter;
        contents->last = letter;
        contents->size += letter->size;
    }
    contents->has_overflowed |= !fits;
    pthread_mutex_unlock(&mailbox->lock);
    if (was_empty)
        eventfd_write(mailbox->bell, 1);
    return fits;
}

void mailbox_post(struct mailbox *mailbox, struct letter *letter)
{
    put(mailbox, letter, SIZE_MAX);
}

bool mailbox_offer(struct mailbox *mailbox, struct letter *letter)
{
    return put(mailbox, letter, MAILBOX_LIMIT);
}

bool mailbox_open_all(struct mailbox *mailbox)
{
    pthread_mutex_lock(&mailbox->lock);
    struct contents taken = mailbox->contents;
    mailbox->contents = (struct contents){0};
    pthread_mutex_unlock(&mailbox->lock);
    for (struct letter *letter = taken.first, *next; letter; letter = next) {
        next = letter->next;
        letter->open(mailbox->station, letter);
    }
    if (taken.has_overflowed)
        mailbox->overflowed(mailbox->station);
    return taken.first != NULL;
}
