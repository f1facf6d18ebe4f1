#include "proxy/catalogue/reconcile.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "common/slice_map.h"
#include "proxy/catalogue/data_settings.h"

#define EACH_HOLDING(holding, holdings)                                                            \
    for (struct holding * (holding) = next_present((holdings), (holdings)->servers); (holding);    \
         (holding) = next_present((holdings), (holding) + 1))

/* An entry of a note, which some master has. */
struct item {
    struct slice entry;
    const struct holding *source;    /* the best of those that have it */
    const struct holding *last_seen; /* with it */
};

struct gift {
    const struct holdings *holdings;
    const struct holding *donor;
    struct holding *taker;
    bool spares_masters;
};

static struct holding *next_present(const struct holdings *holdings, struct holding *holding)
{
    for (; holding < holdings->servers + holdings->count; holding++)
        if (holding->stamp.state != STAMP_UNREADABLE)
            return holding;
    return NULL;
}

static bool all_have_answered(const struct holdings *holdings)
{
    for (size_t group = 0; group < holdings->topology->group_count; group++)
        if (holdings->servers[group].is_away)
            return false;
    return true;
}

static bool outranks(const struct holding *one, const struct holding *other)
{
    if (one->stamp.state != other->stamp.state)
        return one->stamp.state > other->stamp.state;
    return one->stamp.version > other->stamp.version;
}

/* Two changes may stamp a master in either order, so a replica's higher version proves nothing
 * unless that master has just been one too. */
static const struct holding *find_best(const struct holdings *holdings)
{
    const struct holding *best = NULL;
    EACH_HOLDING (holding, holdings) {
        if (holding->is_replica && best && !best->is_replica &&
            best->stamp.state == STAMP_COMPLETE && !holdings->follows_failover)
            break;
        if (!best || outranks(holding, best))
            best = holding;
    }
    return best;
}

static const struct holding *find_donor(const struct holdings *holdings)
{
    const struct holding *best = find_best(holdings);
    return best && best->stamp.state == STAMP_COMPLETE ? best : NULL;
}

static bool is_settled(const struct holding *holding, const struct holding *donor)
{
    return donor && !outranks(donor, holding) && !(holding->is_replica && outranks(holding, donor));
}

static bool is_source(const struct gift *gift, const struct holding *holding)
{
    return !holding->is_replica || !gift->donor || holding == gift->donor;
}

static bool is_taker(const struct gift *gift, const struct holding *holding)
{
    return holding->is_replica || !gift->spares_masters;
}

int64_t reconcile_version(const struct holdings *holdings)
{
    const struct holding *best = find_best(holdings);
    return best ? best->stamp.version : 0;
}

bool reconcile_is_needed(const struct holdings *holdings, bool by_replicas)
{
    const struct holding *best = find_best(holdings);
    bool may_complete = all_have_answered(holdings);
    EACH_HOLDING (holding, holdings)
        if (holding->is_replica == by_replicas &&
            (holding->stamp.state == STAMP_MISSING || !is_settled(holding, best) ||
             (holding->stamp.state == STAMP_PARTIAL && may_complete)))
            return true;
    return false;
}

static struct rope *give(struct holding *taker)
{
    taker->was_given = true;
    return errand_ask(taker->errand);
}

static void give_script(void *member, void *context)
{
    const struct item *item = member;
    const struct gift *gift = context;
    if (item->last_seen == gift->taker)
        return;
    struct buffer_pool *pool = gift->holdings->pool;
    struct slice body = notes_decode(item->entry);
    ENCODE_COMMAND(pool, give(gift->taker), slice_of("SCRIPT"), slice_of("LOAD"), body);
    free((char *)body.data);
}

static void give_setting(void *member, void *context)
{
    const struct item *item = member;
    const struct gift *gift = context;
    struct slice decoded = notes_decode(item->entry);
    const char *name = data_setting_find(decoded);
    free((char *)decoded.data);
    if (!name || (item->last_seen == gift->taker && is_settled(gift->taker, gift->donor)))
        return;
    struct reply wanted = reply_field(item->source->settings, name);
    struct reply present = reply_field(gift->taker->settings, name);
    if (wanted.type && present.type && !slice_equal(wanted.text, present.text))
        ENCODE_COMMAND(gift->holdings->pool, give(gift->taker), slice_of("CONFIG"), slice_of("SET"),
                       slice_of(name), wanted.text);
}

struct words {
    const struct holding *taker;
    struct slice *words;
    size_t count;
};

static void add_if_missing(void *member, void *context)
{
    const struct item *item = member;
    struct words *words = context;
    if (item->last_seen != words->taker)
        words->words[words->count++] = item->entry;
}

/* In one command, since the server copies the whole user for each. */
static void give_entries(const struct gift *gift, enum note note, const struct slice_map *items)
{
    struct note_name name = notes_name(gift->holdings->topology, note);
    struct slice head[] = {slice_of("ACL"), slice_of("SETUSER"), slice_of(name.text),
                           slice_of("off")};
    struct words words = {gift->taker,
                          memory_new(ARRAY_LENGTH(head) + items->count, sizeof(struct slice)),
                          ARRAY_LENGTH(head)};
    memcpy(words.words, head, sizeof(head));
    slice_map_each(items, add_if_missing, &words);
    if (words.count > ARRAY_LENGTH(head))
        encode_strings(gift->holdings->pool, give(gift->taker), words.words, words.count);
    free(words.words);
}

static struct slice entries_of(const struct holding *holding, enum note note)
{
    return notes_entries(note == NOTE_SCRIPTS ? holding->scripts : holding->setting_names);
}

static void gather(struct slice_map *items, const struct holding *holding, enum note note)
{
    struct slice entries = entries_of(holding, note);
    for (struct slice entry; notes_next_entry(&entries, &entry);) {
        struct item *item = slice_map_find(items, entry);
        if (!item)
            item = slice_map_add(items, entry, sizeof(*item));
        if (!item->source || outranks(holding, item->source))
            item->source = holding;
    }
}

/* Marks the items that it has. Returns whether it has others. */
static bool mark(const struct slice_map *items, const struct holding *holding, enum note note)
{
    bool has_others = false;
    struct slice entries = entries_of(holding, note);
    for (struct slice entry; notes_next_entry(&entries, &entry);) {
        struct item *item = slice_map_find(items, entry);
        if (item)
            item->last_seen = holding;
        has_others |= !item;
    }
    return has_others;
}

static void unmark(void *member, void *context)
{
    (void)context;
    ((struct item *)member)->last_seen = NULL;
}

/* For a replica that has missed a SCRIPT FLUSH. */
static void flush_scripts(const struct gift *gift, const struct slice_map *items)
{
    struct buffer_pool *pool = gift->holdings->pool;
    notes_encode_erase(pool, give(gift->taker), gift->holdings->topology, NOTE_SCRIPTS);
    ENCODE_COMMAND(pool, give(gift->taker), slice_of("SCRIPT"), slice_of("FLUSH"));
    slice_map_each(items, unmark, NULL);
}

static void share(struct gift gift, enum note note, void (*give_item)(void *item, void *gift))
{
    struct slice_map items = {0};
    EACH_HOLDING (holding, gift.holdings)
        if (is_source(&gift, holding))
            gather(&items, holding, note);
    EACH_HOLDING (holding, gift.holdings) {
        if (!is_taker(&gift, holding))
            continue;
        gift.taker = holding;
        if (mark(&items, holding, note) && note == NOTE_SCRIPTS)
            flush_scripts(&gift, &items);
        slice_map_each(&items, give_item, &gift);
        give_entries(&gift, note, &items);
    }
    slice_map_clear(&items, free);
}

/* Two servers list, and dump, the same libraries in different orders. */
static bool have_same_libraries(const struct holding *one, const struct holding *other)
{
    struct slice_map codes = {0};
    struct reply library;
    for (struct slice rest = one->libraries.elements; reply_next(&rest, &library);) {
        struct reply code = reply_field(library, "library_code");
        if (code.type == '$' && !slice_map_find(&codes, code.text))
            slice_map_add(&codes, code.text, sizeof(struct slice));
    }
    bool are_same = one->libraries.number == other->libraries.number;
    for (struct slice rest = other->libraries.elements; are_same && reply_next(&rest, &library);) {
        struct reply code = reply_field(library, "library_code");
        are_same = code.type == '$' && slice_map_find(&codes, code.text);
    }
    slice_map_clear(&codes, free);
    return are_same;
}

static bool has_told_functions(const struct holding *holding)
{
    return holding->libraries.type == '*' && holding->dump.type == '$';
}

/* A replica's may lag behind its master's, so they are given to nobody. */
static void share_functions(const struct gift *gift)
{
    const struct holdings *holdings = gift->holdings;
    const struct holding *donor = gift->donor && !gift->donor->is_replica ? gift->donor : NULL;
    const struct holding *source = donor;
    EACH_HOLDING (holding, holdings)
        if (!donor && !holding->is_replica && has_told_functions(holding) &&
            holding->libraries.number > 0 && (!source || outranks(holding, source)))
            source = holding;
    if (!source || !has_told_functions(source))
        return;
    EACH_HOLDING (holding, holdings) {
        bool may_take = donor ? !is_settled(holding, donor) : holding->libraries.number == 0;
        if (!may_take || !has_told_functions(holding) || have_same_libraries(source, holding))
            continue;
        if (holding->is_replica)
            holding->lacks_functions = true;
        else if (is_taker(gift, holding))
            ENCODE_COMMAND(holdings->pool, give(holding), slice_of("FUNCTION"), slice_of("RESTORE"),
                           source->dump.text, slice_of(donor ? "FLUSH" : "REPLACE"));
    }
}

void reconcile(struct holdings *holdings, bool spares_masters)
{
    struct gift gift = {
        .holdings = holdings, .donor = find_donor(holdings), .spares_masters = spares_masters};
    EACH_HOLDING (holding, holdings) {
        holding->was_given = holding->lacks_functions = false;
        if (holding->has_saved_notes) {
            holding->scripts = (struct reply){0};
            notes_encode_erase(holdings->pool, errand_ask(holding->errand), holdings->topology,
                               NOTE_SCRIPTS);
        }
    }
    /* Settings go last, because maxmemory may make a server refuse functions. */
    share_functions(&gift);
    share(gift, NOTE_SCRIPTS, give_script);
    share(gift, NOTE_SETTINGS, give_setting);

    bool all_agree = all_have_answered(holdings);
    EACH_HOLDING (holding, holdings)
        all_agree &= holding->is_replica || !holding->was_given;
    struct stamp stamp = {.version = reconcile_version(holdings)};
    EACH_HOLDING (holding, holdings) {
        bool is_complete =
            (gift.donor || all_agree) && !holding->was_given && !holding->lacks_functions;
        stamp.state = is_complete ? STAMP_COMPLETE : STAMP_PARTIAL;
        stamp.run = holding->run;
        if (is_taker(&gift, holding) && !is_settled(holding, gift.donor))
            notes_encode_stamp(holdings->pool, errand_ask(holding->errand), holdings->topology,
                               stamp);
    }
}
