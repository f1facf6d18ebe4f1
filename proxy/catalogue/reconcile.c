#include "proxy/catalogue/reconcile.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "common/slice_map.h"
#include "proxy/catalogue/data_settings.h"

#define EACH_HOLDING(holding, holdings)                                                            \
    for (struct holding * (holding) = next_present((holdings), (holdings)->masters); (holding);    \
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
};

static struct holding *next_present(const struct holdings *holdings, struct holding *holding)
{
    for (; holding < holdings->masters + holdings->topology->group_count; holding++)
        if (holding->stamp.state != STAMP_UNREADABLE)
            return holding;
    return NULL;
}

static bool all_have_answered(const struct holdings *holdings)
{
    for (size_t group = 0; group < holdings->topology->group_count; group++)
        if (holdings->masters[group].is_away)
            return false;
    return true;
}

static bool outranks(const struct holding *one, const struct holding *other)
{
    if (one->stamp.state != other->stamp.state)
        return one->stamp.state > other->stamp.state;
    return one->stamp.version > other->stamp.version;
}

static const struct holding *find_best(const struct holdings *holdings)
{
    const struct holding *best = NULL;
    EACH_HOLDING (holding, holdings)
        if (!best || outranks(holding, best))
            best = holding;
    return best;
}

static const struct holding *find_donor(const struct holdings *holdings)
{
    const struct holding *best = find_best(holdings);
    return best && best->stamp.state == STAMP_COMPLETE ? best : NULL;
}

static bool is_settled(const struct holding *holding, const struct holding *donor)
{
    return donor && !outranks(donor, holding);
}

int64_t reconcile_version(const struct holdings *holdings)
{
    const struct holding *best = find_best(holdings);
    return best ? best->stamp.version : 0;
}

bool reconcile_is_needed(const struct holdings *holdings)
{
    const struct holding *best = find_best(holdings);
    bool may_complete = all_have_answered(holdings);
    EACH_HOLDING (holding, holdings)
        if (holding->stamp.state == STAMP_MISSING || outranks(best, holding) ||
            (holding->stamp.state == STAMP_PARTIAL && may_complete))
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

static void gather(struct slice_map *items, const struct holding *holding, enum note note)
{
    struct slice entries =
        notes_entries(note == NOTE_SCRIPTS ? holding->scripts : holding->setting_names);
    for (struct slice entry; notes_next_entry(&entries, &entry);) {
        struct item *item = slice_map_find(items, entry);
        if (!item)
            item = slice_map_add(items, entry, sizeof(*item));
        if (!item->source || outranks(holding, item->source))
            item->source = holding;
        item->last_seen = holding;
    }
}

static void share(struct gift gift, enum note note, void (*give_item)(void *item, void *gift))
{
    struct slice_map items = {0};
    EACH_HOLDING (holding, gift.holdings)
        gather(&items, holding, note);
    EACH_HOLDING (holding, gift.holdings) {
        gather(&items, holding, note);
        gift.taker = holding;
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

static void share_functions(const struct holdings *holdings, const struct holding *donor)
{
    const struct holding *source = donor;
    EACH_HOLDING (holding, holdings)
        if (!donor && has_told_functions(holding) && holding->libraries.number > 0 &&
            (!source || outranks(holding, source)))
            source = holding;
    if (!source || !has_told_functions(source))
        return;
    EACH_HOLDING (holding, holdings) {
        bool may_take = donor ? !is_settled(holding, donor) : holding->libraries.number == 0;
        if (may_take && has_told_functions(holding) && !have_same_libraries(source, holding))
            ENCODE_COMMAND(holdings->pool, give(holding), slice_of("FUNCTION"), slice_of("RESTORE"),
                           source->dump.text, slice_of(donor ? "FLUSH" : "REPLACE"));
    }
}

void reconcile(struct holdings *holdings)
{
    struct gift gift = {.holdings = holdings, .donor = find_donor(holdings)};
    EACH_HOLDING (holding, holdings) {
        holding->was_given = false;
        if (holding->has_saved_notes) {
            holding->scripts = (struct reply){0};
            notes_encode_erase(holdings->pool, errand_ask(holding->errand), holdings->topology,
                               NOTE_SCRIPTS);
        }
    }
    /* Settings go last, because maxmemory may make a server refuse functions. */
    share_functions(holdings, gift.donor);
    share(gift, NOTE_SCRIPTS, give_script);
    share(gift, NOTE_SETTINGS, give_setting);

    bool all_agree = all_have_answered(holdings);
    EACH_HOLDING (holding, holdings)
        all_agree &= !holding->was_given;
    struct stamp stamp = {.version = reconcile_version(holdings)};
    EACH_HOLDING (holding, holdings) {
        bool is_complete = gift.donor ? !holding->was_given : all_agree;
        stamp.state = is_complete ? STAMP_COMPLETE : STAMP_PARTIAL;
        stamp.run = holding->run;
        if (!is_settled(holding, gift.donor))
            notes_encode_stamp(holdings->pool, errand_ask(holding->errand), holdings->topology,
                               stamp);
    }
}
