#include "proxy/replicas/ledger.h"

#include <string.h>

static void add(struct ledger_keys *keys, unsigned hash)
{
    keys->has_any = true;
    keys->bits[hash % LEDGER_BUCKETS / 64] |= (uint64_t)1 << hash % 64;
}

static bool has(const struct ledger_keys *keys, unsigned hash)
{
    return keys->bits[hash % LEDGER_BUCKETS / 64] >> hash % 64 & 1;
}

void ledger_note_write(struct ledger *ledger, unsigned hash)
{
    add(&ledger->filling.keys, hash);
    ledger->filling.last_call = ledger->calls;
}

void ledger_note_any_write(struct ledger *ledger)
{
    memset(ledger->filling.keys.bits, UINT8_MAX, sizeof(ledger->filling.keys.bits));
    ledger_note_write(ledger, 0);
}

void ledger_note_read(struct ledger *ledger, unsigned hash)
{
    add(&ledger->reading, hash);
}

/* Replies leave in order, so while a request is open, every later one is too. */
static void review_sealed(struct ledger *ledger, size_t open_count, int64_t now_us)
{
    struct ledger_page *page = &ledger->sealed;
    if (page->keys.has_any && !page->answered_us && open_count <= ledger->calls - page->last_call)
        page->answered_us = now_us;
}

void ledger_review(struct ledger *ledger, size_t open_count, int64_t now_us)
{
    if (ledger->read_count == 0 && ledger->reading.has_any)
        ledger->reading = (struct ledger_keys){0};
    review_sealed(ledger, open_count, now_us);
    if (ledger->sealed.answered_us && now_us - ledger->sealed.answered_us >= LEDGER_DETAIL_US) {
        ledger->earlier_us = ledger->sealed.answered_us;
        ledger->sealed = (struct ledger_page){0};
    }
    if (!ledger->sealed.keys.has_any && ledger->filling.keys.has_any) {
        ledger->sealed = ledger->filling;
        ledger->filling = (struct ledger_page){0};
        review_sealed(ledger, open_count, now_us);
    }
}

int64_t ledger_written_us(const struct ledger *ledger, unsigned hash)
{
    if (has(&ledger->filling.keys, hash))
        return LEDGER_NEVER;
    if (has(&ledger->sealed.keys, hash))
        return ledger->sealed.answered_us ? ledger->sealed.answered_us : LEDGER_NEVER;
    return ledger->earlier_us;
}

bool ledger_is_reading(const struct ledger *ledger, unsigned hash)
{
    return ledger->read_count > 0 && has(&ledger->reading, hash);
}
