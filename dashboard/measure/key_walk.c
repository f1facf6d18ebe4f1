#include "dashboard/measure/key_walk.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/resp/reply.h"
#include "dashboard/load/tap.h"
#include "dashboard/servers/listing.h"

enum {
    BATCH_KEYS = 50,           /* what other clients may have to wait behind */
    LONGEST_REST_US = 3000000, /* within the silence that a tap bears */
};

/* The reply that comes next. The last three come for each key of a batch. */
enum step {
    STEP_INFO,
    STEP_SELECT,
    STEP_SCAN,
    STEP_USAGE,
    STEP_AGE,
    STEP_TYPE,
    STEP_NONE,
};

struct key_walk {
    const struct key_walk_handlers *handlers;
    void *context;
    struct tap *tap; /* NULL once it has ended */
    struct event *timer;
    int keys_per_second;
    enum step step;
    bool keeps_frequency; /* as under an LFU policy, in place of idle times */
    int64_t expected;
    int *databases; /* those that are left; the last is being walked */
    size_t database_count;
    char cursor[sizeof("18446744073709551615")];
    struct found_key *batch;
    size_t listed, asked, answered;
};

/* Like the functions that read a reply, it returns whether the walk goes on. */
static bool end(struct key_walk *walk, const char *failure)
{
    walk->handlers->ended(walk->context, failure);
    evtimer_del(walk->timer);
    tap_free(walk->tap);
    walk->tap = NULL;
    return false;
}

static void ask_for_batch(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct key_walk *walk = context;
    walk->step = STEP_SELECT;
    tap_send(walk->tap, "SELECT %d", walk->databases[walk->database_count - 1]);
    tap_send(walk->tap, "SCAN %s COUNT %d", walk->cursor, BATCH_KEYS);
}

/* The rest begins after the replies, so a server that is slow is asked for less. */
static bool rest(struct key_walk *walk)
{
    if (walk->database_count == 0)
        return end(walk, NULL);
    int64_t rest_us = MIN((int64_t)walk->listed * 1000000 / walk->keys_per_second, LONGEST_REST_US);
    walk->step = STEP_NONE;
    evtimer_add(walk->timer, &((struct timeval){rest_us / 1000000, rest_us % 1000000}));
    return true;
}

static bool end_batch(struct key_walk *walk)
{
    if (strcmp(walk->cursor, "0") == 0)
        walk->database_count--;
    return rest(walk);
}

static bool read_info(struct key_walk *walk, struct slice info)
{
    struct slice policy = listing_field(info, "maxmemory_policy"), counts;
    walk->keeps_frequency = policy.length > 0 && memmem(policy.data, policy.length, "lfu", 3);
    for (int number; listing_next_numbered(&info, "db", &number, &counts);) {
        walk->databases = memory_resize(walk->databases, walk->database_count + 1, sizeof(int));
        walk->databases[walk->database_count++] = number;
        walk->expected += listing_item_number(counts, ',', "keys");
    }
    return rest(walk);
}

static bool read_batch(struct key_walk *walk, struct reply page)
{
    struct reply cursor = reply_at(page.elements, 0), names = reply_at(page.elements, 1);
    if (cursor.type != '$' || cursor.text.length >= sizeof(walk->cursor) || names.type != '*')
        return end(walk, "it does not answer SCAN as Redis does");
    snprintf(walk->cursor, sizeof(walk->cursor), "%.*s", (int)cursor.text.length, cursor.text.data);
    walk->listed = MAX(names.number, BATCH_KEYS);
    walk->asked = walk->answered = 0;
    walk->batch = memory_resize(walk->batch, walk->listed, sizeof(*walk->batch));
    for (struct reply name; reply_next(&names.elements, &name);) {
        struct slice text = name.text;
        struct found_key *key = &walk->batch[walk->asked];
        *key = (struct found_key){.idle_s = KEY_UNKNOWN,
                                  .frequency = KEY_UNKNOWN,
                                  .length = text.length,
                                  .database = walk->databases[walk->database_count - 1]};
        if (name.type != '$' || !walk->handlers->place(walk->context, text, key))
            continue;
        memcpy(key->name, text.data, MIN(text.length, sizeof(key->name)));
        walk->asked++;
        tap_send(walk->tap, "MEMORY USAGE %b SAMPLES 16", text.data, text.length);
        tap_send(walk->tap, "OBJECT %s %b", walk->keeps_frequency ? "FREQ" : "IDLETIME", text.data,
                 text.length);
        tap_send(walk->tap, "TYPE %b", text.data, text.length);
    }
    walk->step = STEP_USAGE;
    return walk->asked > 0 || end_batch(walk);
}

/* A key that has gone meanwhile gets nulls, or on a stock node a redirect. */
static bool read_fact(struct key_walk *walk, struct reply fact)
{
    struct found_key *key = &walk->batch[walk->answered];
    int64_t number = fact.type == ':' ? fact.number : KEY_UNKNOWN;
    if (walk->step == STEP_USAGE)
        key->bytes = number;
    else if (walk->step == STEP_AGE)
        *(walk->keeps_frequency ? &key->frequency : &key->idle_s) = number;
    if (walk->step++ != STEP_TYPE)
        return true;
    if (key->bytes > 0 && fact.type == '+' && !slice_is_word(fact.text, "none")) {
        memcpy(key->type, fact.text.data, MIN(fact.text.length, sizeof(key->type) - 1));
        walk->handlers->found(walk->context, key);
    }
    walk->step = STEP_USAGE;
    return ++walk->answered < walk->asked || end_batch(walk);
}

static bool is_redirect(struct reply error)
{
    return slice_begins_with(error.text, slice_of("MOVED ")) ||
           slice_begins_with(error.text, slice_of("ASK "));
}

static bool read_reply(struct key_walk *walk, struct reply reply)
{
    /* The policy can change under the walk, after which OBJECT fails. Sizes are still of use. */
    if (reply_failed(reply) && walk->step != STEP_AGE && !is_redirect(reply)) {
        struct error failure;
        error_format(&failure, "it answers with: %.*s", (int)MIN(reply.text.length, 200),
                     reply.text.data);
        return end(walk, failure.text);
    }
    switch (walk->step) {
    case STEP_INFO:
        return read_info(walk, reply.text);
    case STEP_SELECT:
        walk->step = STEP_SCAN;
        return true;
    case STEP_SCAN:
        return read_batch(walk, reply);
    case STEP_NONE:
        return end(walk, "it sent a reply that was not asked for");
    default:
        return read_fact(walk, reply);
    }
}

static void on_input(void *context, struct evbuffer *input, const char *failure)
{
    if (failure) {
        end(context, failure);
        return;
    }
    struct slice all = tap_bytes(input), rest = all;
    size_t used = 0;
    for (struct reply reply; reply_next(&rest, &reply); used = all.length - rest.length)
        if (!read_reply(context, reply))
            return;
    evbuffer_drain(input, used);
}

struct key_walk *key_walk_start(struct event_base *base, struct dialer *dialer,
                                const struct address *server, int keys_per_second,
                                const struct key_walk_handlers *handlers, void *context)
{
    struct key_walk *walk = memory_new(1, sizeof(*walk));
    *walk = (struct key_walk){
        .handlers = handlers,
        .context = context,
        .tap = tap_new(base, dialer, server, on_input, walk),
        .timer = memory_require(evtimer_new(base, ask_for_batch, walk)),
        .keys_per_second = keys_per_second,
        .cursor = "0",
    };
    tap_send(walk->tap, "INFO memory keyspace");
    return walk;
}

void key_walk_free(struct key_walk *walk)
{
    if (!walk)
        return;
    tap_free(walk->tap);
    event_free(walk->timer);
    free(walk->databases);
    free(walk->batch);
    free(walk);
}

int64_t key_walk_expected(const struct key_walk *walk)
{
    return walk->expected;
}
