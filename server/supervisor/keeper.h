/* The server's process: starts it or takes it over, sees it end, and starts it again. It signals
 * only through a pidfd whose process it has identified. Belongs to its supervisor. */
#pragma once

#include <event2/event.h>

#include "server/supervisor/recipe.h"
#include "server/supervisor/tether.h"

struct keeper_handlers {
    void (*started)(void *context);
    /* The process has ended, or none could be started. `failure` is NULL if it had loaded. */
    void (*ended)(void *context, const struct error *failure);
};

struct keeper {
    struct event_base *base;
    const struct keeper_handlers *handlers;
    void *context;
    struct recipe recipe;
    struct address address;
    bool is_attached;
    int folder_lock;
    bool is_folder_new;
    struct tether tether;
    bool is_retiring;   /* no other process is to be started */
    bool has_held_data; /* a server of this node's has had append-only files */
    struct event *restart;
    int64_t backoff_ms;

    struct keeper_process {
        pid_t pid; /* 0 while there is none */
        int handle;
        struct event *ending;
        bool is_child;
        bool is_inherited; /* it was taken over when the node started */
        off_t log_offset;
        bool was_sealed;
        int64_t loaded_ms; /* 0 until it has loaded its data */
        bool is_saved;     /* it was told to stop with its append-only file complete */
    } process;
};

/* Fails for whatever can be found wrong without running the server. Calls no handler. Call
 * keeper_close() whatever the result. */
bool keeper_open(struct keeper *keeper, struct event_base *base, const struct settings *settings,
                 const struct keeper_handlers *handlers, void *context, struct error *error);

/* A tethered process ends with this. */
void keeper_close(struct keeper *keeper);

/* Checks that the process which answers as `pid` is the server, and for an attached one, begins to
 * watch it. */
bool keeper_identify(struct keeper *keeper, pid_t pid, struct error *error);

/* Call with each answer of a server that is not loading. */
void keeper_note_loaded(struct keeper *keeper, bool is_append_only);

void keeper_retire(struct keeper *keeper);

/* Also wakes a process that has been stopped. */
void keeper_signal(struct keeper *keeper, int signal);
