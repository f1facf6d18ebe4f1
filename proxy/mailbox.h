/* Carries letters to one worker from any thread, in the order posted. It is for the few commands
 * that concern other workers' clients; ordinary requests never come near it. */
#pragma once

#include <event2/event.h>

#include "common/error.h"

struct mailbox;
struct station;

/* Part of a larger struct, which the receiver owns from the moment it is posted. */
struct letter {
    struct letter *next;
    size_t size; /* what it counts towards the mailbox's limit */
    void (*open)(struct station *station, struct letter *letter);
};

/* `overflowed` is called, on the worker's thread, after letters have been turned away. */
struct mailbox *mailbox_new(struct event_base *base, struct station *station,
                            void (*overflowed)(struct station *station), struct error *error);

/* It must be empty. */
void mailbox_free(struct mailbox *mailbox);

/* For a letter that an open request waits for, which bounds their number. */
void mailbox_post(struct mailbox *mailbox, struct letter *letter);

/* For any other. If the mailbox is full, returns false, and the letter stays the caller's. */
bool mailbox_offer(struct mailbox *mailbox, struct letter *letter);

/* Opens the letters that have come, and returns whether there were any. The worker's loop does
 * this by itself while it runs. */
bool mailbox_open_all(struct mailbox *mailbox);
