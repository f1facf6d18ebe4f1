#include "dashboard/transfer/ledger.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/transfer/temporary.h"

#define PAGE_SIZE (256 * KIB)
#define REMEMBERED_LIMIT (2 * MIB)

/* Followed by the name. */
struct entry {
    int database;
    uint32_t length;
};

/* The file holds pages, each a size_t and then so many bytes of whole entries. */
struct ledger {
    struct spool_options options;
    uint64_t count;
    struct key_set remembered;
    char *page;
    size_t page_length, page_size;
    int file; /* -1 until a page is full */
    uint64_t file_length;
    bool has_failed;
    struct error failure;
};

struct ledger *ledger_new(struct spool_options options)
{
    struct ledger *ledger = memory_new(1, sizeof(*ledger));
    ledger->options = options;
    ledger->file = -1;
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    if (ledger->file >= 0)
        close(ledger->file);
    key_set_clear(&ledger->remembered);
    free(ledger->page);
    free(ledger);
}

static bool store_page(struct ledger *ledger, struct error *error)
{
    size_t length = ledger->page_length;
    uint64_t offset = ledger->file_length;
    ledger->page_length = 0;
    ledger->file_length += sizeof(length) + length;
    if (ledger->file_length > ledger->options.limit)
        return error_set(error, "a list of keys is larger than max-spool-size; raise that setting");
    if (ledger->file < 0)
        ledger->file = temporary_open(ledger->options.directory, error);
    return ledger->file >= 0 &&
           temporary_write(ledger->file, offset,
                           (struct slice){(const char *)&length, sizeof(length)}, error) &&
           temporary_write(ledger->file, offset + sizeof(length),
                           (struct slice){ledger->page, length}, error);
}

void ledger_add(struct ledger *ledger, struct stored_key key)
{
    ledger->count++;
    if (ledger->has_failed)
        return;
    struct entry entry = {key.database, (uint32_t)key.name.length};
    size_t end = ledger->page_length + sizeof(entry) + key.name.length;
    if (end > ledger->page_size) {
        ledger->page_size = end + ledger->page_size;
        ledger->page = memory_resize(ledger->page, ledger->page_size, 1);
    }
    char *place = mempcpy(ledger->page + ledger->page_length, &entry, sizeof(entry));
    if (key.name.length > 0)
        memcpy(place, key.name.data, key.name.length);
    ledger->page_length = end;
    if (end >= PAGE_SIZE)
        ledger->has_failed = !store_page(ledger, &ledger->failure);
}

void ledger_add_once(struct ledger *ledger, struct stored_key key)
{
    if (key_set_has(&ledger->remembered, key))
        return;
    /* Starting again keeps those that are in use now. */
    if (!key_set_add(&ledger->remembered, key, REMEMBERED_LIMIT))
        key_set_clear(&ledger->remembered);
    ledger_add(ledger, key);
}

uint64_t ledger_count(const struct ledger *ledger)
{
    return ledger->count;
}

static bool read_page(struct slice page, ledger_visitor *visit, void *context, struct error *error)
{
    struct slice names[LEDGER_BATCH];
    size_t count = 0;
    int database = 0;
    for (size_t at = 0; at < page.length;) {
        struct entry entry;
        memcpy(&entry, page.data + at, sizeof(entry));
        if (count == LEDGER_BATCH || (count > 0 && entry.database != database)) {
            if (!visit(context, database, names, count, error))
                return false;
            count = 0;
        }
        database = entry.database;
        names[count++] = (struct slice){page.data + at + sizeof(entry), entry.length};
        at += sizeof(entry) + entry.length;
    }
    return count == 0 || visit(context, database, names, count, error);
}

bool ledger_read(struct ledger *ledger, ledger_visitor *visit, void *context, struct error *error)
{
    if (ledger->has_failed) {
        *error = ledger->failure;
        return false;
    }
    char *page = memory_new(ledger->file_length > 0 ? ledger->page_size : 0, 1);
    bool is_sound = true;
    size_t length = 0;
    for (uint64_t at = 0; is_sound && at < ledger->file_length; at += sizeof(length) + length)
        is_sound = temporary_read(ledger->file, at, &length, sizeof(length), error) &&
                   temporary_read(ledger->file, at + sizeof(length), page, length, error) &&
                   read_page((struct slice){page, length}, visit, context, error);
    free(page);
    return is_sound &&
           read_page((struct slice){ledger->page, ledger->page_length}, visit, context, error);
}
