#include "dashboard/snapshot/decoder.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/words.h"
#include "dashboard/snapshot/crc64.h"
#include "dashboard/snapshot/numbers.h"

enum {
    MOST_NAME_SHOWN = 100,
    LENGTH_32_BITS = 0x80,
    LENGTH_64_BITS = 0x81,
};

void decoder_init(struct decoder *decoder, struct intake *intake, const char *spool_directory,
                  struct error *error)
{
    *decoder = (struct decoder){.intake = intake, .error = error, .unsettled = intake->next};
    stash_init(&decoder->record, spool_directory, error);
}

void decoder_destroy(struct decoder *decoder)
{
    stash_destroy(&decoder->record);
    free(decoder->window);
}

static void add_to_record(struct decoder *decoder, struct slice run)
{
    stash_add(&decoder->record, run.data, run.length);
    decoder->record_checksum = crc64_add(decoder->record_checksum, run);
}

void decoder_settle(struct decoder *decoder)
{
    struct slice run = {decoder->unsettled, decoder->intake->next - decoder->unsettled};
    decoder->unsettled = decoder->intake->next;
    decoder->offset += run.length;
    decoder->checksum = crc64_add(decoder->checksum, run);
    if (decoder->is_recording && run.length > decoder->most_recorded - decoder->record.length)
        decoder->is_recording = false;
    if (decoder->is_recording)
        add_to_record(decoder, run);
}

void decoder_record(struct decoder *decoder, uint8_t type, size_t most)
{
    decoder_settle(decoder);
    stash_empty(&decoder->record);
    decoder->record_checksum = 0;
    add_to_record(decoder, (struct slice){(const char *)&type, 1});
    decoder->is_recording = true;
    decoder->most_recorded = most;
}

static struct error describe_place(const struct decoder *decoder, uint64_t offset)
{
    struct error place;
    error_format(&place, "byte %" PRIu64, offset);
    if (!decoder->key)
        return place;
    struct slice name = decoder->key->name;
    bool is_cut = name.length > MOST_NAME_SHOWN;
    char *quoted = words_quote((struct slice){name.data, is_cut ? MOST_NAME_SHOWN : name.length});
    error_format(&place, "%s, in key %s%s of database %d", place.text, quoted, is_cut ? "..." : "",
                 decoder->key->database);
    free(quoted);
    return place;
}

void decoder_report_damage(struct decoder *decoder, uint64_t offset, const char *what)
{
    struct error place = describe_place(decoder, offset);
    error_format(decoder->error, "the snapshot is damaged at %s: %s; use a new or intact copy",
                 place.text, what);
}

void decoder_report_refusal(struct decoder *decoder, const char *format, ...)
{
    struct error cause;
    va_list values;
    va_start(values, format);
    vsnprintf(cause.text, sizeof(cause.text), format, values);
    va_end(values);
    decoder_settle(decoder);
    struct error place = describe_place(decoder, decoder->offset);
    error_format(decoder->error, "the snapshot cannot be taken at %s: %s", place.text, cause.text);
}

static bool refill(struct decoder *decoder)
{
    decoder_settle(decoder);
    bool refilled = decoder->intake->refill(decoder->intake, decoder->error);
    decoder->unsettled = decoder->intake->next;
    if (refilled)
        return true;
    struct error place = describe_place(decoder, decoder->offset);
    return error_set(decoder->error, "the snapshot breaks off at %s: %s", place.text,
                     decoder->error->text);
}

bool decoder_take(struct decoder *decoder, uint64_t most, struct slice *bytes)
{
    struct intake *intake = decoder->intake;
    return (intake->next != intake->end || refill(decoder)) &&
           intake_take(intake, most, bytes, decoder->error);
}

bool decoder_copy(struct decoder *decoder, char *bytes, size_t length)
{
    struct slice run;
    for (size_t done = 0; done < length; done += run.length) {
        if (!decoder_take(decoder, length - done, &run))
            return false;
        memcpy(bytes + done, run.data, run.length);
    }
    return true;
}

bool decoder_skip(struct decoder *decoder, uint64_t length)
{
    for (struct slice run; length > 0; length -= run.length)
        if (!decoder_take(decoder, length, &run))
            return false;
    return true;
}

bool decoder_little(struct decoder *decoder, size_t size, uint64_t *number)
{
    char bytes[8] = {0};
    if (!decoder_copy(decoder, bytes, size))
        return false;
    *number = number_little(bytes, size);
    return true;
}

bool decoder_finish_length(struct decoder *decoder, uint8_t first, uint64_t *length)
{
    if (first < 0x40) {
        *length = first;
        return true;
    }
    if (first > LENGTH_64_BITS)
        return decoder_damaged(decoder, "a length has an unknown form");
    char bytes[8] = {0};
    size_t size = first == LENGTH_64_BITS ? 8 : first == LENGTH_32_BITS ? 4 : 1;
    if (!decoder_copy(decoder, bytes, size))
        return false;
    *length = number_big(bytes, size) | (size == 1 ? (first & 0x3FU) << 8 : 0);
    return true;
}

bool decoder_length(struct decoder *decoder, uint64_t *length)
{
    uint8_t first = 0;
    return decoder_byte(decoder, &first) && decoder_finish_length(decoder, first, length);
}

bool decoder_skip_lengths(struct decoder *decoder, int count)
{
    for (uint64_t ignored; count > 0; count--)
        if (!decoder_length(decoder, &ignored))
            return false;
    return true;
}
