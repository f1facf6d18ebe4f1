#include "coord/zookeeper/records.h"

#include <inttypes.h>

#include "common/log.h"
#include "common/memory.h"

/* Outlives its record until the node has been deleted. */
struct entry {
    LIST_ENTRY(entry) link;
    struct zookeeper_session *session;
    const struct store_record *record; /* NULL once withdrawn */
    char name[ZOOKEEPER_NAME_SIZE];
    uint64_t owner;  /* the number of the session that made the node; 0 if that is not known */
    bool in_the_way; /* a node of that name exists, and may be another session's */
    bool outdated;   /* the text has changed since it was last sent */
    bool busy;
    int complaint; /* the code that was last logged */
};

struct zookeeper_records {
    struct zookeeper_session *session;
    const char *id;
    uint64_t made;
    LIST_HEAD(, entry) entries;
};

static void advance(struct entry *entry);

const char *zookeeper_records_folder(enum store_kind kind)
{
    static const char *const folders[] = {[STORE_PROXIES] = "proxies",
                                          [STORE_DASHBOARDS] = "dashboards",
                                          [STORE_LEADER] = ZOOKEEPER_CANDIDATES};
    return folders[kind];
}

/* The next review tries again. */
static void note_failure(struct entry *entry, int code)
{
    entry->outdated = true;
    if (zookeeper_was_cut_off(code) || code == entry->complaint)
        return;
    struct error error;
    zookeeper_session_explain(entry->session, code, entry->name, &error);
    log_warning("cannot register: %s; will keep trying", error.text);
    entry->complaint = code;
}

static void on_created(void *context, const struct zookeeper_letter *answer)
{
    struct entry *entry = context;
    bool was_replacing = entry->in_the_way;
    entry->busy = false;
    entry->in_the_way = answer->code == ZNODEEXISTS;
    if (answer->code == ZOK)
        entry->owner = entry->session->number;
    if (answer->code == ZOK || entry->in_the_way || (was_replacing && answer->code == ZNONODE))
        advance(entry);
    else
        note_failure(entry, answer->code);
}

/* After setting the node, or looking for it. */
static void on_touched(void *context, const struct zookeeper_letter *answer)
{
    struct entry *entry = context;
    entry->busy = false;
    if (answer->code == ZNONODE)
        entry->owner = 0;
    if (answer->code == ZOK || answer->code == ZNONODE)
        advance(entry);
    else
        note_failure(entry, answer->code);
}

static void on_deleted(void *context, const struct zookeeper_letter *answer)
{
    struct entry *entry = context;
    entry->busy = false;
    if (zookeeper_was_cut_off(answer->code))
        return;
    LIST_REMOVE(entry, link);
    free(entry);
}

static void advance(struct entry *entry)
{
    struct zookeeper_session *session = entry->session;
    bool owned = entry->owner == session->number;
    if (entry->busy || !session->connected || (entry->record && owned && !entry->outdated))
        return;
    entry->busy = true;
    entry->outdated = false;
    struct slice text = slice_of(entry->record ? entry->record->text : "");
    struct zookeeper_step set = {ZOOKEEPER_SET, entry->name, text,
                                 .version = ZOOKEEPER_ANY_VERSION};
    struct zookeeper_step replace[] = {
        {ZOOKEEPER_DELETE, .name = entry->name},
        {ZOOKEEPER_CREATE, entry->name, text, .mode = ZOO_EPHEMERAL}};
    if (!entry->record)
        zookeeper_transact(session, &replace[0], 1, on_deleted, entry);
    else if (owned)
        zookeeper_transact(session, &set, 1, on_touched, entry);
    else if (entry->in_the_way)
        zookeeper_transact(session, replace, 2, on_created, entry);
    else
        zookeeper_transact(session, &replace[1], 1, on_created, entry);
}

void zookeeper_records_publish(struct zookeeper_records *records, struct store_record *record)
{
    struct entry *entry = record->driver_state;
    if (!entry) {
        entry = record->driver_state = memory_new(1, sizeof(*entry));
        entry->session = records->session;
        entry->record = record;
        snprintf(entry->name, sizeof(entry->name), "%s/%s-%" PRIu64,
                 zookeeper_records_folder(record->kind), records->id, ++records->made);
        LIST_INSERT_HEAD(&records->entries, entry, link);
    }
    entry->outdated = true;
    advance(entry);
}

void zookeeper_records_withdraw(struct store_record *record)
{
    struct entry *entry = record->driver_state;
    entry->record = NULL;
    advance(entry);
}

void zookeeper_records_review(struct zookeeper_records *records)
{
    struct entry *entry;
    LIST_FOREACH (entry, &records->entries, link) {
        advance(entry);
        if (entry->busy || !records->session->connected)
            continue;
        entry->busy = true;
        zookeeper_look(records->session, entry->name, false, on_touched, entry);
    }
}

struct zookeeper_records *zookeeper_records_new(struct zookeeper_session *session, const char *id)
{
    struct zookeeper_records *records = memory_new(1, sizeof(*records));
    records->session = session;
    records->id = id;
    return records;
}

void zookeeper_records_free(struct zookeeper_records *records)
{
    for (struct entry *entry = LIST_FIRST(&records->entries), *next; entry; entry = next) {
        next = LIST_NEXT(entry, link);
        free(entry);
    }
    free(records);
}
