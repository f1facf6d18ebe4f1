#include "proxy/pubsub/census.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/glob.h"
#include "common/memory.h"
#include "common/slice_map.h"

struct entry {
    struct slice name;
    struct census_count count;
};

struct census {
    pthread_rwlock_t lock;
    struct slice_map entries[TOPIC_KINDS];
};

struct search {
    struct slice channel;
    struct census_count count;
};

struct census *census_new(void)
{
    struct census *census = memory_new(1, sizeof(*census));
    /* By default a stream of publishers could keep a subscriber's worker waiting for ever. */
    census->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return census;
}

void census_free(struct census *census)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS; kind++)
        slice_map_clear(&census->entries[kind], free);
    pthread_rwlock_destroy(&census->lock);
    free(census);
}

static void add(struct census_count *sum, struct census_count change)
{
    sum->clients += change.clients;
    sum->workers += change.workers;
}

void census_add(struct census *census, enum topic_kind kind, struct slice name,
                struct census_count change)
{
    pthread_rwlock_wrlock(&census->lock);
    struct entry *entry = slice_map_find(&census->entries[kind], name);
    if (!entry)
        entry = slice_map_add(&census->entries[kind], name, sizeof(*entry));
    add(&entry->count, change);
    if (entry->count.clients == 0 && entry->count.workers == 0) {
        slice_map_remove(&census->entries[kind], entry);
        free(entry);
    }
    pthread_rwlock_unlock(&census->lock);
}

static void add_if_matching(void *item, void *context)
{
    const struct entry *pattern = item;
    struct search *search = context;
    if (glob_matches(pattern->name, search->channel))
        add(&search->count, pattern->count);
}

static struct census_count count(struct census *census, enum topic_kind kind, struct slice name,
                                 bool with_patterns)
{
    struct search search = {.channel = name};
    pthread_rwlock_rdlock(&census->lock);
    const struct entry *entry = slice_map_find(&census->entries[kind], name);
    if (entry)
        search.count = entry->count;
    if (with_patterns)
        slice_map_each(&census->entries[TOPIC_PATTERN], add_if_matching, &search);
    pthread_rwlock_unlock(&census->lock);
    return search.count;
}

struct census_count census_subscribers(struct census *census, enum topic_kind kind,
                                       struct slice name)
{
    return count(census, kind, name, false);
}

struct census_count census_audience(struct census *census, enum topic_kind kind,
                                    struct slice channel)
{
    return count(census, kind, channel, kind == TOPIC_CHANNEL);
}
