#include "server/move/pledge.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "common/text_file.h"

#define FILE_VERSION "1"
#define FILE_LIMIT (256 * KIB)

enum field {
    FIELD_VERSION,
    FIELD_TOKEN,
    FIELD_TARGET,
    FIELD_SLOTS,
    FIELD_COUNT
};

static const char *const field_names[FIELD_COUNT] = {"version", "token", "target", "slots"};

static bool parse_slots(struct slot_bitmap *slots, struct slice text)
{
    *slots = (struct slot_bitmap){0};
    do {
        struct slice range = slice_take_until(&text, ',');
        bool is_single = range.length == 0 || !memchr(range.data, '-', range.length);
        struct slice start = is_single ? range : slice_take_until(&range, '-');
        int64_t first, last;
        if (!slice_to_integer(start, &first) || !slice_to_integer(range, &last) || first > last ||
            last >= SLOT_COUNT)
            return false;
        while (first <= last)
            slot_bitmap_add(slots, (unsigned)first++);
    } while (text.length > 0);
    return true;
}

bool pledge_parse_token(int64_t *token, struct slice text, struct error *error)
{
    return (slice_to_integer(text, token) && *token > 0) ||
           error_set(error, "the token must be a number above 0");
}

bool pledge_parse(struct pledge *pledge, struct slice token, struct slice other, struct slice slots,
                  struct error *error)
{
    return pledge_parse_token(&pledge->token, token, error) &&
           (peer_id_parse(&pledge->other, other) ||
            error_set(error, "the other node must be named by its id")) &&
           (parse_slots(&pledge->slots, slots) ||
            error_set(error, "the slots must be written like 0-99,200"));
}

bool pledge_save(const struct pledge *pledge, const char *path, struct error *error)
{
    char *text;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    fprintf(stream, "version " FILE_VERSION "\ntoken %" PRId64 "\ntarget %s\nslots", pledge->token,
            pledge->other.text);
    char separator = ' ';
    SLOT_BITMAP_EACH (slot, &pledge->slots) {
        unsigned first = slot;
        while (slot + 1 < SLOT_COUNT && slot_bitmap_has(&pledge->slots, slot + 1))
            slot++;
        fprintf(stream, "%c%u-%u", separator, first, slot);
        separator = ',';
    }
    fputc('\n', stream);
    fclose(stream);
    bool is_saved = atomic_file_write(path, (struct slice){memory_require(text), length}, error);
    free(text);
    return is_saved;
}

static bool read_text(struct pledge *pledge, char *text, struct error *error)
{
    static const char blanks[] = " \t\r\n";
    struct slice values[FIELD_COUNT];
    char *rest;
    for (enum field field = 0; field < FIELD_COUNT; field++) {
        const char *name = strtok_r(field == 0 ? text : NULL, blanks, &rest);
        const char *value = strtok_r(NULL, blanks, &rest);
        if (!value || !slice_is_word(slice_of(name), field_names[field]))
            return error_set(error, "expected a line that gives the %s", field_names[field]);
        if (field == FIELD_VERSION && strcmp(value, FILE_VERSION) != 0)
            return error_set(error, "this keyway-server reads version " FILE_VERSION " only");
        values[field] = slice_of(value);
    }
    return (!strtok_r(NULL, blanks, &rest) || error_set(error, "something follows the slots")) &&
           pledge_parse(pledge, values[FIELD_TOKEN], values[FIELD_TARGET], values[FIELD_SLOTS],
                        error);
}

bool pledge_load(struct pledge *pledge, const char *path, struct error *error)
{
    *pledge = (struct pledge){0};
    char *text;
    size_t length;
    if (!text_file_read(path, FILE_LIMIT, &text, &length, error))
        return errno == ENOENT;
    bool is_good = read_text(pledge, text, error);
    free(text);
    return is_good || error_set(error,
                                "%s is damaged: %s. Delete it once `keyway status` shows no move "
                                "and the target's node is running",
                                path, error->text);
}
