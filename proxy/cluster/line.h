/* The inside of a replay, for replay.c, which decides what joins a line, and line.c, which works
 * through one. */
#pragma once

#include "proxy/cluster/replay.h"
#include "proxy/routing/lease.h"

enum {
    LINE_NO_SLOT = SLOT_COUNT
};

/* A request that has been turned back. Each sending is by a part of it, an attempt. */
struct entry {
    struct line *line;
    struct request *request;
    struct rope commands;
    struct dialect dialect;
    unsigned slot;
    int group_id; /* with LINE_NO_SLOT */
    /* The back end on which a later request could yet overtake it. Only compared, never used. */
    const struct backend *source;
    bool was_overtaken;

    struct redirect redirect; /* the latest */
    struct sieve sieve;       /* that met it */
    int64_t deadline_ms;
    unsigned hops;       /* redirects followed since the last pause */
    uint32_t added;      /* commands that the open attempt has besides its own */
    bool is_turned_back; /* that attempt too */
    struct part_listener listener;
    struct lease lease;
    TAILQ_ENTRY(entry) link;
};

struct line {
    struct replay *replay;
    struct client *client;
    TAILQ_HEAD(, entry) entries;
    size_t unanswered;            /* attempts and barriers */
    const struct backend *barred; /* where the last barrier went, while any is out */
    struct part_listener barrier_listener;
    bool wants_pause, is_paused;
    bool is_cautious; /* the last round met a cluster that is down, so one entry tests it */
    int64_t pause_ms;
    struct event *timer;
    LIST_ENTRY(line) link;
};

struct replay {
    struct station *station;
    LIST_HEAD(, line) lines;
    struct line *chores;                 /* the line of the worker's own requests, or NULL */
    int64_t down_since_ms, down_seen_ms; /* the run of answers that the cluster is down */
    uint8_t is_slot_sent[SLOT_COUNT];    /* scratch for one round; zero between rounds */
};

/* The client's line, which may be NULL. */
struct line **line_place(struct replay *replay, struct client *client);

/* Adds the request to its client's line, and empties `commands`. Call line_advance() next. */
struct entry *line_add(struct replay *replay, struct request *request, struct rope *commands,
                       struct dialect dialect, unsigned slot);

/* Has the line wait until the back end has answered all that it has been given. */
void line_bar(struct line *line, struct backend *backend);

/* Records why an entry, or its attempt, was turned back. */
void line_note_redirect(struct entry *entry, const struct redirect *redirect,
                        const struct sieve *sieve);

/* Sends what may be sent. The line may be gone afterwards. */
void line_advance(struct line *line);

/* Ends a pause, and advances. */
void line_wake(struct line *line);

/* The entry whose attempt this is, or NULL. */
struct entry *line_entry_of(const struct request *request);
